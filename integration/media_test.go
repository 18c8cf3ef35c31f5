//go:build interop

package integration

import (
	"bytes"
	endian "encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/media"
)

// A tap is a socket at the far end of a termination.
type tap struct {
	*testing.T
	*media.Termination
	conn   *net.UDPConn
	header rtp.Header
}

func newContext(t *testing.T) *media.Context {
	engine := must(media.NewEngine(media.Config{Addrs: []netip.Addr{lab.Loopback}, FirstPort: 11000, LastPort: 11999}))
	t.Cleanup(engine.Close)
	return engine.NewContext()
}

func newTap(t *testing.T, c *media.Context, f media.Format, s media.Stream) *tap {
	p := &tap{t, must(c.Add(lab.Loopback)), must(net.ListenUDP("udp", &net.UDPAddr{IP: lab.Loopback.AsSlice()})), rtp.Header{Version: 2, PayloadType: f.PayloadType}}
	t.Cleanup(func() { _ = p.conn.Close() })
	s.Remote, s.Send, s.Receive = p.conn.LocalAddr().(*net.UDPAddr).AddrPort(), []media.Format{f}, []media.Format{f}
	s.RTCP = s.Remote
	check(t, p.Configure(s))
	return p
}

func (p *tap) send(payload []byte) {
	must(p.conn.WriteToUDPAddrPort(must((&rtp.Packet{Header: p.header, Payload: payload}).Marshal()), p.Local()))
	p.header.SequenceNumber++
	p.header.Timestamp += 160
}

const rtpHeaderSize = 12

// next returns the next RTP packet.
func (p *tap) next() []byte {
	p.Helper()
	check(p.T, p.conn.SetReadDeadline(time.Now().Add(20*time.Second)))
	for data := make([]byte, 2048); ; {
		n, err := p.conn.Read(data)
		if check(p.T, err); data[1]&0x7f == p.header.PayloadType {
			return data[:n]
		}
	}
}

func sox(t *testing.T, input []byte, args string) []byte {
	t.Helper()
	cmd := exec.Command(need(t, "sox", "sox"), strings.Fields("-D -V1 "+args)...)
	cmd.Stdin = bytes.NewReader(input)
	return must(cmd.Output())
}

func samplesOf(raw []byte) []int16 {
	samples := make([]int16, len(raw)/2)
	must(endian.Decode(raw, endian.LittleEndian, samples))
	return samples
}

func TestInteropSox(t *testing.T) {
	t.Parallel()
	laws := map[media.Codec]string{media.PCMU: "-t ul -r 8000 -c 1 - ", media.PCMA: "-t al -r 8000 -c 1 - "}
	const linear = "-t s16 -L -r 8000 -c 1 - "
	everyCode := make([]byte, 256)
	for i := range everyCode {
		everyCode[i] = byte(i)
	}
	for from, to := range map[media.Codec]media.Codec{media.PCMU: media.PCMA, media.PCMA: media.PCMU} {
		c := newContext(t)
		x, y := newTap(t, c, from.Format(), media.Stream{}), newTap(t, c, to.Format(), media.Stream{})
		// sox converts by way of linear samples, and G.711's tables 3 and 4 differ from that by at most a step.
		x.send(everyCode)
		got, want := samplesOf(sox(t, y.next()[rtpHeaderSize:], laws[to]+linear)), samplesOf(sox(t, everyCode, laws[from]+linear))
		for i := range want {
			if off := int(got[i]) - int(want[i]); max(off, -off) > 16+max(int(want[i]), -int(want[i]))/16 {
				t.Errorf("%s %#x is %d, and became %d in %s", from, i, want[i], got[i], to)
			}
		}

		// Every level that the law has, played from a file, comes out as sox would code it.
		levels := sox(t, everyCode, laws[to]+"-t wav -b 16 -e signed -")
		y.Play(must(media.ParseWAV(levels)), true)
		played := append(y.next()[rtpHeaderSize:], y.next()[rtpHeaderSize:]...)[:256]
		if !bytes.Equal(sox(t, played, laws[to]+linear), sox(t, everyCode, laws[to]+linear)) {
			t.Errorf("%s was coded as % x", to, played)
		}
	}

	for _, format := range []string{"-r 8000 -e u-law", "-r 8000 -e a-law", "-r 11025 -b 8", "-r 16000 -b 16", "-r 44100 -b 16 -c 2", "-r 48000 -b 24", "-r 48000 -e float"} {
		sound, err := media.ParseWAV(sox(t, nil, "-n -t wav "+format+" - synth 1 sine 700 vol 0.25"))
		if err != nil || sound.Duration().Round(10*time.Millisecond) != time.Second {
			t.Fatalf("a WAV file of %s: %v", format, err)
		}
		listener := newTap(t, newContext(t), media.PCMA.Format(), media.Stream{})
		listener.Play(sound, false)
		listener.next() // the resampler's first milliseconds
		var heard []byte
		for range 10 {
			heard = append(heard, listener.next()[rtpHeaderSize:]...)
		}
		if !handset.IsTone(samplesOf(sox(t, heard, laws[media.PCMA]+linear)), 700) {
			t.Errorf("a WAV file of %s lost its tone", format)
		}
	}
}

func TestInteropSpeechIsNoKey(t *testing.T) {
	t.Parallel()
	espeak := need(t, "espeak-ng", "espeak-ng")
	const text = "Hello, who is calling? Oh, I see. Our aerial blew away in the awful gale, so we are all over at Louise's. " +
		"Ring nine one one, or zero eight hundred, four five six, and ask how early you may leave. Aaah, eee, ooo, uuu."
	c, keys := newContext(t), make(chan media.Digit, 1000)
	speaker := newTap(t, c, media.PCMU.Format(), media.Stream{OnDigit: func(d media.Digit) { keys <- d }})
	listener := newTap(t, c, media.PCMU.Format(), media.Stream{SignalDigits: true})
	var said, heard []byte
	say := func(audio []byte) {
		for frame := range slices.Chunk(audio, 160) {
			speaker.send(frame)
			said, heard = append(said, frame...), append(heard, listener.next()[rtpHeaderSize:]...)
		}
	}
	for _, voice := range []string{"en", "en+f2", "en+f4", "es+f3", "de+m3"} {
		for _, pitch := range []string{"20", "60", "99"} {
			say(sox(t, must(exec.Command(espeak, "-v", voice, "-p", pitch, "--stdout", text).Output()), "-t wav - -t ul -r 8000 -"))
		}
	}
	muted := 0
	for i := range said {
		if said[i] != heard[i] {
			muted++
		}
	}
	t.Logf("of %d s of speech, %d ms were changed", len(said)/8000, muted/8)
	if len(keys) != 0 || muted > len(said)/1000 {
		t.Errorf("%d keys were found in speech", len(keys))
	}
	say(sox(t, nil, "-n -t ul -r 8000 -c 1 - synth 0.1 sine 852 synth 0.1 sine mix 1477 vol 0.3 pad 0.1 0.2"))
	if len(keys) != 1 || (<-keys).Key != '9' {
		t.Error("sox's 9 was not found")
	}
}

func TestInteropNbUP(t *testing.T) {
	t.Parallel()
	random := rand.NewChaCha8([32]byte{})
	for codec, tc := range map[media.Codec]struct {
		header       string // of RFC 4867's octet-aligned layout
		size, framed int
	}{media.PCMA: {"", 160, 40}, media.AMR: {"\xf0\x3c", 31, 31}, media.AMRWB: {"\xf0\x14", 32, 32}} {
		sip, nb := codec.Format(), codec.Format()
		sip.Params, nb.PayloadType = "octet-align=1", 127
		// The test carries the packets between a termination in each role.
		c := newContext(t)
		speaker := newTap(t, c, sip, media.Stream{})
		initiator, responder := newTap(t, c, nb, media.Stream{NbUP: &media.NbUP{Initiator: true}}), newTap(t, newContext(t), nb, media.Stream{NbUP: &media.NbUP{}})
		packets := [][]byte{initiator.next()}
		responder.send(packets[0][rtpHeaderSize:])
		packets = append(packets, responder.next())
		initiator.send(packets[1][rtpHeaderSize:])
		await(t, "the acknowledgement", func() bool { return initiator.Quality().Received > 0 })
		for len(packets) < 12 {
			speech := make([]byte, tc.size)
			must(random.Read(speech[:tc.size-1]))
			speaker.send(append([]byte(tc.header), speech...))
			if packet := initiator.next(); packet[rtpHeaderSize]>>4 == 0 { // not a repeat of the initialisation
				packets = append(packets, packet)
			}
		}
		for _, octet := range []int{1, 4} { // the judge must be able to say no
			spoilt := bytes.Clone(packets[2])
			spoilt[rtpHeaderSize+octet] ^= 0x40
			packets = append(packets, spoilt)
		}
		rows := dissect(t, packets, []string{"-u", "4000,4000"}, "-d", "udp.port==4000,rtp", "-d", "rtp.pt==127,iuup",
			"-e", "iuup.pdu_type", "-e", "iuup.ack", "-e", "iuup.procedure", "-e", "_ws.malformed", "-e", "_ws.expert.message")
		want := slices.Concat([]string{"14|0|0||", "14|1|0||"}, slices.Repeat([]string{"0||||"}, 10))
		if !slices.Equal(rows[:12], want) || len(packets[2]) != rtpHeaderSize+4+tc.framed || !strings.Contains(rows[12], "Bad checksum") || !strings.Contains(rows[13], "Bad checksum") {
			t.Errorf("%s: tshark read %q", codec, rows)
		}
	}
}

func TestInteropBaresipSRTP(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	l.Set("[media]", `srtp = "require"`)
	s := newStage(t, l)
	heard := baresip(t, l, "module srtp.so\n", ";mediaenc=srtp-mand")
	s.pickUp(s.line)
	s.line.Say(1100)
	s.sees("SIP/2.0 200", "RTP/SAVP", fmt.Sprint("a=crypto:1 ", media.AES128SHA80))
	await(t, "the line to hear baresip", func() bool { return s.line.Hears(700) })
	await(t, "baresip to hear the line", func() bool { return heard(1100) })
	s.finish()
}
