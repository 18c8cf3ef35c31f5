package bridge_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/internal/test/rig"
)

// A farEnd is a real RTP socket. Fake time stands still while it is read.
type farEnd struct {
	*net.UDPConn
	relay  netip.AddrPort
	header rtp.Header
}

func newFarEnd(t *testing.T) *farEnd {
	conn := rig.Must(net.ListenUDP("udp", &net.UDPAddr{IP: rig.ProxyAddr.Addr().AsSlice()}))
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	return &farEnd{UDPConn: conn, header: rtp.Header{Version: 2, PayloadType: 117}}
}

func (f *farEnd) describe(lines ...string) string {
	return strings.Replace(rig.SDP("117", lines...), "4000", fmt.Sprint(f.LocalAddr().(*net.UDPAddr).Port), 1)
}

func (f *farEnd) faces(description string) {
	f.relay = netip.MustParseAddrPort("127.0.0.1:" + mediaPort(description))
}

func (f *farEnd) say(payload ...[]byte) {
	f.header.SequenceNumber, f.header.Timestamp = f.header.SequenceNumber+1, f.header.Timestamp+320
	rig.Must(f.WriteToUDPAddrPort(rig.Must((&rtp.Packet{Header: f.header, Payload: bytes.Join(payload, nil)}).Marshal()), f.relay))
}

// hear returns the next payload that ends so.
func (f *farEnd) hear(t *testing.T, ending []byte) []byte {
	t.Helper()
	for data := make([]byte, 2048); ; {
		var p rtp.Packet
		n, err := f.Read(data)
		if err != nil {
			t.Fatalf("waiting for % x: %v", ending, err)
		}
		if p.Unmarshal(data[:n]) == nil && p.PayloadType == f.header.PayloadType && bytes.HasSuffix(p.Payload, ending) {
			return p.Payload
		}
	}
}

// nbFrame puts the two CRCs of 3GPP TS 25.415 between a header and its payload.
func nbFrame(first, second byte, payload []byte) []byte {
	crc := func(data []byte, width int, polynomial uint16) (sum uint16) {
		for bit := range 8 * len(data) {
			overflow := sum>>(width-1)&1 != uint16(data[bit/8]>>(7-bit%8)&1)
			if sum = sum << 1 & (1<<width - 1); overflow {
				sum ^= polynomial
			}
		}
		return sum
	}
	header := []byte{first, second}
	return append(binary.BigEndian.AppendUint16(header, crc(header, 6, 0x2f)<<10|crc(payload, 10, 0x233)), payload...)
}

func TestAMRCrossesNbUP(t *testing.T) {
	mobile, phone := newFarEnd(t), newFarEnd(t)
	withRawTrunk(t, rig.Options{Media: withAMR, RawTrunk: `, framing = "nbup"`}, func(x rawTrunk) {
		narrowed := bicc.Codec{Type: bicc.AMR2, Config: "\x80\x80\x01"} // only 12.2 kbit/s
		x.dials(outside, bicc.IPBearer(bicc.ConnectForward, bicc.ListOf(narrowed, aLaw)))
		x.want(bicc.APM, string(narrowed.Element().Content))
		request := strings.Replace(mobile.describe("a=rtpmap:117 VND.3GPP.IUFP/16000"), "m=", "a=ipbcp:1 Request\r\nm=", 1)
		x.say(bicc.APM, bicc.BAT{bicc.Tunnelled(bctp.Wrap([]byte(request)))}.Param())
		mobile.faces(string(x.want(bicc.APM, "Accepted").Get(bicc.ApplicationTransport)))

		d := x.Proxy.Called("INVITE")
		phone.faces(d.Request.Has("a=rtpmap:117 AMR/8000", "mode-set=7").Body)
		d.Respond(200, phone.describe("a=rtpmap:117 AMR/8000", "a=fmtp:117 mode-set=7"))
		x.want(bicc.CON)

		// RFCI 5 is speech in subflows of 81, 103 and 60 bits, and RFCI 2 is comfort noise.
		mobile.say(nbFrame(0xe0, 0x10, []byte{0x06, 0x05, 81, 103, 60, 0x82, 39, 0, 0, 0x00, 0x02, 0x00}))
		mobile.hear(x.T, []byte{0xe4, 0x10, 0xf4, 0x00})

		// RFC 4867 4.3 puts ten bits in front of the 244: no mode request, frame type 7, good.
		framed := append(bytes.Repeat([]byte{0xcc}, 30), 0xc0)
		packed := append(append([]byte{0xf3, 0xf3}, bytes.Repeat([]byte{0x33}, 29)...), 0x30)
		mobile.say(nbFrame(0x00, 5, framed))
		if got := phone.hear(x.T, packed[1:]); got[0]&0x0f != packed[0]&0x0f {
			x.Errorf("the phone got % x", got)
		}
		phone.say(packed)
		if got := mobile.hear(x.T, framed); !bytes.Equal(got, nbFrame(got[0]&0x0f, 5, framed)) {
			x.Errorf("the exchange got % x", got)
		}
		d.Bye()
		x.released(16)
	})
}
