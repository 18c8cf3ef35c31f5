package decode

import (
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/reassembly"

	"github.com/tandemgw/tandem/internal/explain"
	"github.com/tandemgw/tandem/internal/trace"
)

const (
	// A stream waits holeWait for a segment that is missing, and is forgotten when it has been quiet for streamLife.
	holeWait   = 2 * time.Second
	streamLife = 2 * time.Minute
	// maxPages bounds what waits behind holes, in gopacket's pages of 1,900 bytes.
	maxPages = 1 << 14
	// maxMessage is more than any of the protocols can frame.
	maxMessage = 1 << 17
)

func (n *network) startTCP() {
	n.assembler = reassembly.NewAssembler(reassembly.NewStreamPool(n))
	n.assembler.MaxBufferedPagesTotal = maxPages
}

// An arrival is what the assembler passes on about a segment.
type arrival struct {
	flow
	at time.Time
}

// GetCaptureInfo implements [reassembly.AssemblerContext].
func (a arrival) GetCaptureInfo() gopacket.CaptureInfo { return gopacket.CaptureInfo{Timestamp: a.at} }

func (n *network) tcp(f flow, segment []byte) {
	var tcp layers.TCP
	if guarded(func() error { return tcp.DecodeFromBytes(segment, gopacket.NilDecodeFeedback) }) != nil {
		return
	}
	if n.now.Sub(n.flushed) > holeWait/2 {
		n.flushed = n.now
		n.assembler.FlushWithOptions(reassembly.FlushOptions{T: n.now.Add(-holeWait), TC: n.now.Add(-streamLife)})
	}
	hosts := gopacket.NewFlow(layers.EndpointIPv6, f.from.Addr().AsSlice(), f.to.Addr().AsSlice())
	n.assembler.AssembleWithContext(hosts, &tcp, arrival{f, n.now})
}

// New implements [reassembly.StreamFactory].
func (n *network) New(_, _ gopacket.Flow, _ *layers.TCP, first reassembly.AssemblerContext) reassembly.Stream {
	f := first.(arrival).flow
	return &connection{network: n, out: stream{flow: f}, back: stream{flow: flow{f.to, f.from}}}
}

type connection struct {
	network   *network
	out, back stream
}

// Accept implements [reassembly.Stream]. A capture can start in the middle of a connection.
func (*connection) Accept(_ *layers.TCP, _ gopacket.CaptureInfo, _ reassembly.TCPFlowDirection, _ reassembly.Sequence, start *bool, _ reassembly.AssemblerContext) bool {
	*start = true
	return true
}

// ReassembledSG implements [reassembly.Stream].
func (c *connection) ReassembledSG(sg reassembly.ScatterGather, _ reassembly.AssemblerContext) {
	direction, _, _, skipped := sg.Info()
	s := &c.out
	if direction == reassembly.TCPDirServerToClient {
		s = &c.back
	}
	if skipped != 0 {
		s.unread = nil
	}
	length, _ := sg.Lengths()
	s.unread = append(s.unread, sg.Fetch(length)...)
	for protocol, message := s.next(); message != nil; protocol, message = s.next() {
		c.network.deliver(s.flow, protocol, message)
	}
	if len(s.unread) > maxMessage {
		s.unread = nil
	}
}

// ReassemblyComplete implements [reassembly.Stream].
func (*connection) ReassemblyComplete(reassembly.AssemblerContext) bool { return true }

// A stream is one direction of a connection.
type stream struct {
	flow
	unread []byte
}

// next cuts off a whole message, or returns nil. It drops what begins none, and so finds its place again at a later segment.
func (s *stream) next() (protocol explain.Protocol, message []byte) {
	const longestHeader = 8
	switch size := m3uaSize(s.unread); {
	case size > len(s.unread):
	case size > 0:
		protocol, message, s.unread = explain.M3UA, s.unread[:size], s.unread[size:]
	case tpktSize(s.unread) > 0: // which other protocols use too
		if message, s.unread = cutTPKT(s.unread); guess(message) == explain.H248 {
			protocol = explain.H248
		}
	case len(s.unread) < longestHeader && !isText(s.unread):
	case isText(s.unread[:min(len(s.unread), 2*longestHeader)]):
		if message, s.unread = trace.CutSIP(s.unread); message == nil && !trace.StartsSIP(s.unread) && !isText(s.unread) {
			s.unread = nil
		}
		protocol = explain.SIP
	default:
		s.unread = nil
	}
	return protocol, message
}
