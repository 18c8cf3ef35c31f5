package media

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/ice/v2"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v3"

	"github.com/tandemgw/tandem/internal/media/amr"
	"github.com/tandemgw/tandem/internal/media/dsp"
	"github.com/tandemgw/tandem/internal/media/nbup"
)

// A browser is a pion peer that offers WebRTC.
type browser struct {
	webSession
	writer  webrtc.TrackLocalWriter
	packets chan *rtp.Packet

	net.PacketConn
	last atomic.Pointer[[]byte] // the last SRTP packet that it sent
}

func (b *browser) WriteTo(p []byte, to net.Addr) (int, error) {
	if p[0]>>6 == rtpVersion && !isRTCP(p) {
		b.last.Store(new(bytes.Clone(p)))
	}
	return b.PacketConn.WriteTo(p, to)
}

func (b *bench) joinBrowser(s Stream, formats ...Format) *far {
	p := b.join(s, formats...)
	var known webrtc.MediaEngine
	for _, f := range formats {
		capability := webrtc.RTPCodecCapability{MimeType: "audio/" + string(f.Codec), ClockRate: uint32(f.clockRate())}
		_ = known.RegisterCodec(webrtc.RTPCodecParameters{RTPCodecCapability: capability, PayloadType: webrtc.PayloadType(f.PayloadType)}, webrtc.RTPCodecTypeAudio)
	}
	var settings webrtc.SettingEngine
	settings.SetIncludeLoopbackCandidate(true)
	br := &browser{packets: make(chan *rtp.Packet, 1000), PacketConn: must(net.ListenPacket("udp", "127.0.0.1:0"))}
	mux := webrtc.NewICEUDPMux(nil, br)
	b.Cleanup(func() { _ = mux.Close() })
	settings.SetICEUDPMux(mux)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	pc := must(webrtc.NewAPI(webrtc.WithMediaEngine(&known), webrtc.WithSettingEngine(settings)).NewPeerConnection(webrtc.Configuration{}))
	b.Cleanup(func() { _ = pc.Close() })
	p.header.SSRC = uint32(must(pc.AddTrack(&br.webSession)).GetParameters().Encodings[0].SSRC)
	pc.OnTrack(func(track *webrtc.TrackRemote, _ *webrtc.RTPReceiver) {
		for packet, _, err := track.ReadRTP(); err == nil; packet, _, err = track.ReadRTP() {
			br.packets <- packet
		}
	})
	offer := must(pc.CreateOffer(nil))
	attribute := func(name string) string {
		_, rest, _ := strings.Cut(offer.SDP, "a="+name+":")
		value, _, _ := strings.Cut(rest, "\r")
		return value
	}
	ours := must(p.AnswerWebRTC(WebRTC{Ufrag: attribute("ice-ufrag"), Password: attribute("ice-pwd"), Fingerprint: attribute("fingerprint"), Setup: "actpass"}, formats))
	_, codecs, _ := strings.Cut(offer.SDP, "m=audio")
	answer := fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\na=ice-lite\r\nm=audio%s\r\na=mid:0\r\na=sendrecv\r\na=ice-ufrag:%s\r\na=ice-pwd:%s\r\n"+
		"a=fingerprint:%s\r\na=setup:%s\r\na=ssrc:%d cname:x\r\na=candidate:1 1 udp 1 %s %d typ host\r\n",
		strings.SplitN(codecs, "\r", 2)[0], ours.Ufrag, ours.Password, ours.Fingerprint, ours.Setup, ours.SSRC, ours.Addr.Addr(), ours.Addr.Port())
	for _, f := range formats {
		answer += fmt.Sprintf("a=rtpmap:%d %s/%d\r\n", f.PayloadType, f.Codec, f.clockRate())
	}
	if err := pc.SetLocalDescription(offer); err != nil {
		b.Fatal(err)
	}
	if err := pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}); err != nil {
		b.Fatal(err)
	}
	// pion drops what is written before SRTP is up, so it is tried until it works.
	br.writer = *br.webSession.writer.Load()
	b.until("WebRTC to connect", func() bool {
		time.Sleep(time.Millisecond)
		return pc.ConnectionState() == webrtc.PeerConnectionStateConnected && p.web.connection.ConnectionState() == webrtc.PeerConnectionStateConnected
	})
	b.until("SRTP to start", func() bool {
		_, _ = br.writer.Write(p.next(formats[0].PayloadType, nil, 0))
		time.Sleep(time.Millisecond)
		return p.Quality().Received > 0
	})
	p.browser = br
	return p
}

func TestWebRTCDropsWhatItCannotTrust(t *testing.T) {
	b := newBench(t)
	x := b.joinBrowser(Stream{}, ulaw)
	y := b.join(Stream{}, ulaw)
	x.send(0, []byte{1}, 1)
	before, port := b.Stats(), net.UDPAddrFromAddrPort(b.web.addr)
	replayed := *x.browser.last.Load()
	forged := bytes.Clone(replayed)
	forged[2]++
	for _, data := range [][]byte{replayed, forged, {0xff}} {
		must(x.browser.PacketConn.WriteTo(data, port))
	}
	y.socket.send(replayed, new(newSockaddr(port.AddrPort())))
	b.until("the drops to be counted", func() bool {
		now := b.Stats()
		return now.Unauthentic == before.Unauthentic+2 && now.Malformed == before.Malformed+1 && now.Strangers == before.Strangers+1
	})
	x.send(0, []byte{2}, 1)
	b.pass(0)
	if got := y.take(); got[len(got)-1].Payload[0] != 2 || got[len(got)-2].Payload[0] != 1 || len(got) > 2 && len(got[len(got)-3].Payload) != 0 {
		t.Errorf("got %v", got)
	}
}

type kind struct {
	name   string
	stream func() Stream
	format Format
}

func with(f Format, payloadType uint8, params string) Format {
	f.PayloadType, f.Params = payloadType, params
	return f
}

func every(ms int) func() Stream {
	return func() Stream { return Stream{Ptime: time.Duration(ms) * time.Millisecond} }
}

func framed(ms int) func() Stream {
	return func() Stream {
		return Stream{NbUP: &NbUP{Initiator: true}, Ptime: time.Duration(ms) * time.Millisecond}
	}
}

var kinds = []kind{
	{"RTP PCMU 20", every(20), ulaw},
	{"RTP PCMA 10", every(10), alaw},
	{"RTP PCMU 30 renumbered", every(30), with(ulaw, 97, "")},
	{"RTP G722 20", every(20), G722.Format()},
	{"SRTP PCMA 20", func() Stream { return Stream{SRTP: keys(AES128SHA80), Ptime: defaultPtime} }, alaw},
	{"SRTP-GCM G722 30", func() Stream { return Stream{SRTP: keys(AES128GCM), Ptime: 30 * time.Millisecond} }, G722.Format()},
	{"WebRTC PCMU 20", every(20), ulaw},
	{"NbUP PCMA 5", framed(5), with(alaw, 127, "")},
	{"NbUP PCMU 20", framed(20), with(ulaw, 96, "")},
	// These need the build tag.
	{"RTP AMR 20", every(20), AMR.Format()},
	{"RTP AMR-WB aligned 20", every(20), with(AMRWB.Format(), 99, "octet-align=1; mode-set=0,1,2")},
	{"NbUP AMR 20", framed(20), AMR.Format()},
	{"WebRTC opus 20", every(20), Opus.Format()},
}

func (k kind) join(b *bench) *far {
	if strings.HasPrefix(k.name, "WebRTC") {
		return b.joinBrowser(k.stream(), k.format)
	}
	return b.join(k.stream(), k.format)
}

// snr is the tone's ratio to everything else, in dB, in the median 20 ms. Speech codecs let its phase wander.
func snr(pcm []int16, hertz float64) float64 {
	var shares []float64
	for frame := range slices.Chunk(pcm, 160) {
		shares = append(shares, share(frame, hertz))
	}
	slices.Sort(shares)
	s := shares[len(shares)/2]
	return 10 * math.Log10(s/max(1-s, 1e-9))
}

func TestEveryPairHearsTheTone(t *testing.T) {
	const length = 600 * time.Millisecond
	usable := slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool { return !k.format.Codec.Transcodes() })
	for i, first := range usable {
		for _, second := range usable[i:] {
			t.Run(first.name+" and "+second.name, func(t *testing.T) {
				b := newBench(t)
				x := first.join(b)
				quiet := b.context
				b.context = b.NewContext()
				y := second.join(b)
				b.pass(50 * time.Millisecond)
				if err := quiet.Move(y.Termination); err != nil {
					t.Fatal(err)
				}
				b.talk(length, map[*far]func(int) float64{x: sine(700), y: sine(1100)})
				least := 30.0
				for _, k := range []kind{first, second} {
					least = min(least, map[Codec]float64{PCMU: 30, PCMA: 30, G722: 25, Opus: 10, AMR: 10, AMRWB: 10}[k.format.Codec])
				}
				for _, way := range []struct {
					from, to *far
					hertz    float64
				}{{x, y, 700}, {y, x, 1100}} {
					packets := way.to.packets
					oneStream(t, packets, ticks(way.to.ptime(), max(way.to.format.clockRate(), nbClockRate)))
					var payloads [][]byte
					for _, p := range packets {
						payloads = append(payloads, p.Payload)
					}
					if first.format.Codec == second.format.Codec && !first.format.Codec.isAMR() && !bytes.Equal(bytes.Join(payloads, nil), bytes.Join(way.from.sent, nil)) {
						t.Error("the payloads were changed")
					}
					pcm := way.to.audio()
					if len(pcm) != int(ticks(length, dsp.Rate)) || len(packets) != int(length/way.to.ptime()) {
						t.Fatalf("got %d samples in %d packets", len(pcm), len(packets))
					}
					if got := snr(pcm, way.hertz); got < least {
						t.Errorf("%v Hz came with %.1f dB, want %v", way.hertz, got, least)
					}
				}
			})
		}
	}
}

func noise(random *rand.Rand, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(random.Uint32())
	}
	return data
}

func TestSharedCodecsPassUntouched(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for codec, size := range map[Codec]int{G729: 20, G722: 160, G726At32: 80, G726At24: 60, ILBC: 38, AMR: 32, AMRWB: 33, Opus: 71, ClearMode: 160} {
		b := newBench(t)
		x := b.join(Stream{}, ulaw, codec.Format(), ComfortNoise.Format())
		y := b.join(Stream{Ptime: defaultPtime}, alaw, with(codec.Format(), 98, ""), ComfortNoise.Format())
		payload := noise(random, size)
		x.send(codec.Format().PayloadType, payload, 160)
		x.send(13, []byte{40}, 160)
		x.send(0, bytes.Repeat([]byte{0x80}, 160), 160) // any negotiated codec, on any packet
		b.pass(0)
		got := y.take()
		if len(got) != 3 || got[0].PayloadType != 98 || !bytes.Equal(got[0].Payload, payload) || got[1].PayloadType != 13 || got[2].PayloadType != 8 || got[2].Payload[0] != 0xaa {
			t.Errorf("%s came as %v", codec, got)
		}
	}
}

func TestG729IsCutBetweenItsFrames(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{}, G729.Format()), b.join(Stream{Ptime: 30 * time.Millisecond}, G729.Format())
	speech := noise(rand.New(rand.NewPCG(1, 2)), 60)
	for frames := range slices.Chunk(speech, 20) {
		x.send(18, frames, 160)
	}
	x.send(18, []byte{1, 2}, 80)
	b.pass(0)
	got := y.take()
	if oneStream(t, got, 240); len(got) != 3 || !bytes.Equal(got[0].Payload, speech[:30]) || !bytes.Equal(got[1].Payload, speech[30:]) || len(got[2].Payload) != 2 {
		t.Errorf("got %v", got)
	}
}

func TestAMRIsReframedAndNotTranscoded(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, codec := range []Codec{AMR, AMRWB} {
		b := newBench(t)
		sip := b.join(Stream{Ptime: 40 * time.Millisecond}, codec.Format())
		mobile := b.join(Stream{NbUP: &NbUP{Initiator: true}}, codec.Format())
		b.pass(10 * time.Millisecond)
		band := codec.Format().amr().Band
		var frames, toMobile, toSIP []amr.Frame
		for mode := range uint8(len(band.Classes())) {
			f := amr.Frame{Type: mode, Good: true}
			bits, _ := band.Bits(mode)
			copy(f.Data[:], noise(random, bits/8))
			frames = append(frames, f, f)
			sip.say(sip.format.amr().Pack(nil, amr.NoData, f, f))
			for range 2 {
				mobile.say(mobile.format.amr().Pack(nil, amr.NoData, f))
			}
		}
		b.pass(0)
		oneStream(t, mobile.packets, 320)
		for _, p := range mobile.take() {
			toMobile, _, _ = mobile.format.amr().Unpack(toMobile, p.Payload)
		}
		for _, p := range sip.take() {
			toSIP, _, _ = sip.format.amr().Unpack(toSIP, p.Payload)
		}
		if !slices.Equal(toMobile, frames) || !slices.Equal(toSIP, frames) {
			t.Errorf("%s: of %d frames, %d and %d came, or they were changed", codec, len(frames), len(toMobile), len(toSIP))
		}
	}
	// One 7.4 kbit/s frame: request 15, the last frame, type 4, good, and then 148 bits.
	if got := (amr.Format{}).Pack(nil, amr.NoData, amr.Frame{Type: 4, Good: true, Data: [60]byte{0xff}}); len(got) != 20 || got[0] != 0xf2 || got[1] != 0x7f || got[2] != 0xc0 {
		t.Errorf("packed as % x", got)
	}
}

func TestNbUPInitialisation(t *testing.T) {
	const init, ack = "\xe0\x10\x0c\xf3\x02\xc0\x01\x40\x00\x02\x00", "\xe4\x10\xf4\x00"
	silence := bytes.Repeat([]byte{0xd5}, 40)
	t.Run("sent", func(t *testing.T) {
		b := newBench(t)
		lonely := must(b.context.Add(loopback))
		socket, addr := b.listen(loopback)
		_ = lonely.Configure(Stream{Remote: addr, Send: []Format{alaw}, NbUP: &NbUP{Initiator: true}})
		b.pass(10 * time.Second)
		tries := 0
		for data := make([]byte, 100); ; tries++ {
			n, ok := socket.receive(data, new(sockaddr))
			if !ok {
				break
			} else if string(data[12:n]) != init {
				t.Errorf("sent % x", data[12:n])
			}
		}
		if tries != 4 {
			t.Errorf("sent %d times", tries)
		}
	})
	t.Run("answered", func(t *testing.T) {
		b := newBench(t)
		mobile, sip := b.join(Stream{NbUP: &NbUP{}}, alaw), b.join(Stream{}, alaw)
		sip.send(8, silence, 40)
		b.pass(time.Second)
		mobile.hears()
		mobile.send(8, []byte(init), 0)
		mobile.send(8, append([]byte{0, 0, 0, 0x8d}, silence...), 80)
		mobile.send(8, append([]byte{0, 0, 0, 0x8c}, silence...), 80) // payload CRC
		mobile.send(8, append([]byte{1, 0, 0, 0x8d}, silence...), 80) // header CRC
		mobile.send(8, nbup.Frame{RFCI: 9, Payload: silence}.Append(nil), 80)
		b.pass(0)
		if got := sip.take(); string(mobile.control[0]) != ack || len(got) != 1 || !bytes.Equal(got[0].Payload, silence) || b.Stats().Malformed != 3 {
			t.Errorf("answered % x and passed on %v, with %+v", mobile.control, got, b.Stats())
		}
	})
}
