package serve

import (
	"net/netip"
	"slices"
	"testing"
)

type tracedMessages []string

func (m *tracedMessages) TraceSIP(_ bool, _, _ netip.AddrPort, message []byte) {
	*m = append(*m, string(message))
}

func TestAStreamIsTracedInWholeMessages(t *testing.T) {
	want := tracedMessages{
		"INVITE sip:a SIP/2.0\r\nl: 21\r\n\r\na=crypto inline:KEY\r\n",
		"SIP/2.0 200 OK\r\nContent-Length: 0\r\n\r\n",
	}
	stream := []byte("HALF-A-KEY\r\n\r\n" + want[0] + "\r\n\r\n" + want[1])
	for size := 1; size <= len(stream); size++ {
		var got tracedMessages
		tr, buffer := tracer{gateway: &got}, make([]byte, size)
		for piece := range slices.Chunk(stream, size) {
			tr.SIPTraceRead("TCP", "127.0.0.1:1", "127.0.0.1:2", buffer[:copy(buffer, piece)])
		}
		if !slices.Equal(got, want) || len(tr.partials) != 0 {
			t.Fatalf("in reads of %d bytes: got %q, with %q left", size, got, tr.partials)
		}
	}
}
