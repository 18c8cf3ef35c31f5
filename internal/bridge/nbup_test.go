package bridge_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/cmplx"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/zaf/g711"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/internal/test/rig"
)

// A farEnd is a real RTP socket. Fake time stands still while it is read.
type farEnd struct {
	*net.UDPConn
	relay  netip.AddrPort
	header rtp.Header
	ticks  uint32 // that a packet lasts
}

func newFarEnd(t *testing.T) *farEnd {
	conn := rig.Must(net.ListenUDP("udp", &net.UDPAddr{IP: rig.ProxyAddr.Addr().AsSlice()}))
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	return &farEnd{UDPConn: conn, header: rtp.Header{Version: 2, PayloadType: 117}, ticks: 320}
}

func (f *farEnd) describe(lines ...string) string {
	return strings.Replace(rig.SDP(fmt.Sprint(f.header.PayloadType), lines...), "4000", fmt.Sprint(f.LocalAddr().(*net.UDPAddr).Port), 1)
}

func (f *farEnd) faces(description string) {
	f.relay = netip.MustParseAddrPort("127.0.0.1:" + mediaPort(description))
}

func (f *farEnd) say(payload ...[]byte) {
	f.header.SequenceNumber, f.header.Timestamp = f.header.SequenceNumber+1, f.header.Timestamp+f.ticks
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

// A law gives the sample that a G.711 octet stands for.
type law func(octet byte) float64

func expandALaw(octet byte) float64  { return float64(g711.DecodeAlawFrame(octet)) }
func expandMuLaw(octet byte) float64 { return float64(g711.DecodeUlawFrame(octet)) }

// toneLength is 100 ms.
const toneLength = 800

func (expand law) tone(hertz float64) []byte {
	octets := make([]byte, toneLength)
	for n := range octets {
		sample := 6000 * math.Sin(2*math.Pi*hertz*float64(n)/8000)
		for octet := range 256 {
			if math.Abs(expand(byte(octet))-sample) < math.Abs(expand(octets[n])-sample) {
				octets[n] = byte(octet)
			}
		}
	}
	return octets
}

// hearsTone fails the test unless the next 100 ms, less a header in each packet, are that tone and no more.
func (f *farEnd) hearsTone(t *testing.T, header int, expand law, hertz float64) {
	t.Helper()
	var octets []byte
	for len(octets) < toneLength {
		octets = append(octets, f.hear(t, nil)[header:]...)
	}
	var sum complex128
	var power float64
	for n, octet := range octets {
		sum += cmplx.Rect(expand(octet), 2*math.Pi*hertz*float64(n)/8000)
		power += expand(octet) * expand(octet)
	}
	if share := 2 * math.Pow(cmplx.Abs(sum), 2) / float64(len(octets)) / power; share < 0.99 {
		t.Errorf("%v Hz has %.3f of the power", hertz, share)
	}
}

func TestNbUPChangesCodecOnAGateway(t *testing.T) {
	mobile, phone := newFarEnd(t), newFarEnd(t)
	mobile.ticks, phone.ticks, phone.header.PayloadType = 80, 160, 8
	withRawTrunk(t, withGateways(rig.Options{RawTrunk: `, framing = "nbup"`}), func(x rawTrunk) {
		startBIWF(x.Rig, 0, "")
		x.dials(outside, bicc.IPBearer(bicc.ConnectForward, bicc.ListOf(aLaw, muLaw)))
		x.want(bicc.APM, string(aLaw.Element().Content))
		request := strings.Replace(mobile.describe("a=rtpmap:117 VND.3GPP.IUFP/16000"), "m=", "a=ipbcp:1 Request\r\nm=", 1)
		x.does(bicc.Tunnelled(bctp.Wrap([]byte(request))))
		mobile.faces(string(x.want(bicc.APM, "Accepted").Get(bicc.ApplicationTransport)))
		d := x.Proxy.Called("INVITE")
		phone.faces(d.Request.Body)
		d.Respond(200, phone.describe())
		x.want(bicc.CON)
		portsAre(x.Rig, 2)
		gatewaysAre(x.Rig, "in-service 1, away 0")

		talk := func(onBearer, onSIP law, hertz float64) {
			x.Helper()
			// RFCI 0 is one subflow of 320 bits.
			mobile.say(nbFrame(0xe0, 0x10, []byte{0x02, 0xc0, 0x01, 0x40, 0x00, 0x02, 0x00}))
			mobile.hear(x.T, []byte{0xe4, 0x10, 0xf4, 0x00})
			for octets := range slices.Chunk(onBearer.tone(hertz), 40) {
				mobile.say(nbFrame(0x00, 0, octets))
			}
			phone.hearsTone(x.T, 0, onSIP, hertz)
			for octets := range slices.Chunk(onSIP.tone(hertz+100), 160) {
				phone.say(octets)
			}
			mobile.hearsTone(x.T, 4, onBearer, hertz+100)
		}
		talk(expandALaw, expandALaw, 400)

		// SIP will not follow, so only a gateway that has changed converts as it must.
		x.does(bicc.ModifyCodec.Element(), muLaw.Element())
		x.told(bicc.CodecModified)
		d.Reply(d.Want("INVITE").Has(" RTP/AVP 0 "), 488, "")
		talk(expandMuLaw, expandALaw, 600)

		x.does(bicc.NegotiateCodec.Element(), bicc.ListOf(aLaw, muLaw))
		x.told(bicc.ModifyToSelectedCodec, aLaw)
		x.does(bicc.CodecModified.Element())
		talk(expandALaw, expandALaw, 800)

		phone.header.PayloadType = 0
		d.Ask("INVITE", "200", phone.describe())
		d.Send("ACK", "")
		x.told(bicc.ModifyCodec, muLaw)
		x.does(bicc.CodecModified.Element())
		talk(expandMuLaw, expandMuLaw, 1000)
		d.Bye()
		x.released(16)
	})
}

// The exchange has been told that the change is made, so the call cannot go on in the old codec.
func TestNbUPCodecThatTheGatewayRefusesEndsTheCall(t *testing.T) {
	withRawTrunk(t, withGateways(rig.Options{Media: withAMR, RawTrunk: `, framing = "nbup"`}), func(x rawTrunk) {
		startBIWF(x.Rig, 0, "") // which has no AMR
		d := x.negotiates(framed, aLaw, amr)
		x.does(bicc.ModifyCodec.Element(), amr.Element())
		x.told(bicc.CodecModified)
		x.released(65)
		d.OK("BYE").Has("cause=65")
		gatewaysAre(x.Rig, "in-service 0, away 0")
	})
}
