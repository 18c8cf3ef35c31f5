package media

import (
	"net/netip"
	"testing"
	"time"

	"github.com/pion/srtp/v3"

	"github.com/tandemgw/tandem/internal/media/nbup"
)

// aside is an address on which no other test takes a port while it is free for a moment.
var aside = netip.MustParseAddr("127.0.0.77")

// crash resumes the termination from a position, after a gap.
func (p *far) crash(from Position, gap time.Duration) {
	local := p.Local()
	p.Detach()
	p.pass(gap)
	p.Termination = must(p.bench.context.resume(local, p.stream, from, p.now+clockOffset))
}

func (p *far) checkpoint() Position {
	position, _ := p.position(p.now + clockOffset)
	return position
}

// The far end refuses a packet index that it has had, which fails the test.
func TestSRTPResumesAboveEveryIndexThatItHasUsed(t *testing.T) {
	for suite := range profiles {
		b, k := newBench(t, aside), keys(suite)
		plain, secure := b.join(Stream{}, ulaw), b.joinAt(aside, Stream{SRTP: k}, ulaw)
		secure.reveal = must(srtp.CreateContext(k.Local[:16], k.Local[16:], profiles[suite], srtp.SRTPReplayProtection(64)))
		secure.out.sequence = 64_000
		both := map[*far]func(int) float64{plain: sine(400), secure: sine(900)}
		b.talk(60*time.Millisecond, both)
		old, ssrc := secure.checkpoint(), secure.out.ssrc // the peer's rollover comes just after it
		for range 2 {
			for range 40 { // a speaker that makes the numbers rise as fast as it can
				plain.header.SequenceNumber += 450
				b.talk(200*time.Millisecond, both)
			}
			secure.crash(old, 50*time.Millisecond)
			_, _ = plain.take(), secure.take()
			b.talk(400*time.Millisecond, both)
			plain.hears(900)
			secure.hears(400)
		}
		if secure.out.ssrc != ssrc || secure.Quality().Sent < old.Sent {
			t.Errorf("%s: the stream has started afresh", suite)
		}

		stale := secure.checkpoint()
		stale.At -= 2 * time.Minute // too long for the peer to keep count
		secure.crash(stale, 0)
		b.talk(400*time.Millisecond, both)
		if secure.hears(400); secure.out.ssrc == ssrc {
			t.Errorf("%s: it has the same SSRC after a long gap", suite)
		}
	}
}

func TestNbUPResumes(t *testing.T) {
	b := newBench(t, aside)
	plain, framed := b.join(Stream{}, alaw), b.joinAt(aside, Stream{NbUP: &NbUP{Initiator: true}}, alaw)
	b.pass(50 * time.Millisecond)
	agreed := framed.checkpoint()
	framed.stream.NbUP = &NbUP{}
	for position, initialisations := range map[*Position]int{&agreed: 0, {At: agreed.At}: 1} {
		framed.control = nil
		framed.crash(*position, 50*time.Millisecond)
		b.talk(400*time.Millisecond, map[*far]func(int) float64{plain: sine(400), framed: sine(900)})
		plain.hears(900)
		if framed.hears(400); len(framed.control) != initialisations {
			t.Errorf("got %d initialisations, want %d", len(framed.control), initialisations)
		}
	}
}

func TestNbUPResumesWithNoPayloadCRC(t *testing.T) {
	b := newBench(t, aside)
	plain, framed := b.join(Stream{}, alaw), b.joinAt(aside, Stream{NbUP: &NbUP{}}, alaw)
	// One RFCI of 320 bits, version 2, and data frames of type 1.
	framed.send(alaw.PayloadType, nbup.Frame{Kind: nbup.Request, Version: nbVersion, Payload: []byte{0x02, 0xc0, 0x01, 0x40, 0, 2, 0x10}}.Append(nil), 0)
	b.pass(0)
	framed.crash(framed.checkpoint(), 0)
	plain.speak(sine(400))
	b.context.worker.serve(b.context.worker.poller.wait(0), b.now)
	data := make([]byte, maxPacket)
	n, _ := framed.socket.receive(data, &sockaddr{})
	if f := must(nbup.Parse(data[rtpHeaderSize:n])); f.Kind != nbup.Data || !f.NoCRC {
		t.Errorf("it goes on with %+v", f)
	}
}
