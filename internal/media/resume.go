package media

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/internal/media/nbup"
)

// A stream goes on in another process with the SSRC that it had. That process cannot
// know how many packets were sent after the last Position, and under SRTP it must
// repeat no index (RFC 3711 9.1). So an SRTP stream's numbers may rise only this
// fast, and the stream resumes above any that it can have reached.
const (
	numbersPerSecond = 256
	numberBurst      = 512
	// maxSkip is below the half of all sequence numbers at which a receiver would lose count (RFC 3711 3.3.1).
	maxSkip = 1<<15 - 1<<12
)

// A Position is how far a termination's streams have come. It is plain data, for
// [Context.Resume] in another process on the same machine, before that is rebooted.
type Position struct {
	// At is on the system's monotonic clock.
	At time.Duration `json:"at"`

	SSRC uint32 `json:"ssrc"`
	// Index is that of the last packet sent: its sequence number, under SRTP's rollover counter.
	Index uint64 `json:"index"`
	// Skipped counts the numbers that earlier resumptions have passed over since then.
	Skipped   uint64 `json:"skipped,omitzero"`
	Timestamp uint32 `json:"timestamp"`
	ClockRate int    `json:"clock_rate,omitzero"`
	RTCPIndex uint32 `json:"rtcp_index,omitzero"`

	PeerSSRC     uint32 `json:"peer_ssrc,omitzero"`
	PeerRollover uint32 `json:"peer_rollover,omitzero"`

	Sent     uint64 `json:"sent,omitzero"`
	Received uint64 `json:"received,omitzero"`
	Lost     uint64 `json:"lost,omitzero"`

	// NbUP is the payload of an initialisation frame that says what has been agreed, or nil.
	NbUP []byte `json:"nbup,omitzero"`
}

// Position reports false for a termination that cannot be resumed: one that is closed, or speaks WebRTC.
func (t *Termination) Position() (Position, bool) { return t.position(systemClock()) }

func (t *Termination) position(now time.Duration) (Position, bool) {
	w := t.lock()
	defer w.unlock()
	t.catchUp()
	out := &t.out
	p := Position{
		At: now, SSRC: out.ssrc, Index: uint64(out.sequence), Skipped: out.skipped, Timestamp: out.clock(now - clockOffset), ClockRate: out.clockRate,
		PeerSSRC: t.in.ssrc, Sent: out.packets, Received: t.in.packets, Lost: t.in.lostBefore + t.in.lost(),
	}
	if c := t.crypto; c.out.Context != nil {
		rollover, _ := c.out.ROC(out.ssrc)
		p.Index |= uint64(rollover) << 16
		p.RTCPIndex, _ = c.out.Index(out.ssrc)
		if p.PeerRollover, _ = c.in.ROC(t.in.ssrc); c.in.guess != nil {
			p.PeerRollover = c.in.guess.rollover
		}
	}
	if n := t.nb; n != nil && n.ready {
		p.NbUP = nbup.Init{Combinations: n.combinations, Versions: 1 << (nbVersion - 1), NoCRC: n.noCRC}.Marshal()
	}
	return p, !t.closed && t.web == nil
}

// Resume opens a termination on the port that it had, and goes on with its stream from a position.
func (c *Context) Resume(local netip.AddrPort, s Stream, p Position) (*Termination, error) {
	return c.resume(local, s, p, systemClock())
}

func (c *Context) resume(local netip.AddrPort, s Stream, p Position, now time.Duration) (*Termination, error) {
	pool, err := c.engine.pool(local.Addr())
	if err != nil {
		return nil, err
	}
	ports, err := pool.reopen(local.Port())
	if err != nil {
		return nil, err
	}
	// It is in no context yet, so no packet can meet it.
	t := &Termination{ports: ports}
	t.worker.Store(c.worker)
	if err := t.Configure(s); err != nil {
		ports.close()
		return nil, err
	}
	t.seek(p, now)
	if err := c.join(t); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *Termination) seek(p Position, now time.Duration) {
	elapsed := now - p.At
	skip := numberBurst + uint64(math.Ceil(elapsed.Seconds()*numbersPerSecond))
	p.Index, p.Skipped = p.Index+skip, p.Skipped+skip
	if elapsed < 0 || p.Skipped > maxSkip { // another SSRC has another keystream
		p.SSRC, p.Index, p.Skipped = rand.Uint32(), rand.Uint64N(1<<15), 0
	}
	if uint16(p.Index) == math.MaxUint16 { // the next packet is to have this rollover counter
		p.Index++
	}
	t.out = sequencer{
		ssrc: p.SSRC, sequence: uint16(p.Index), skipped: p.Skipped, packets: p.Sent, spent: now - clockOffset,
		timestamp: p.Timestamp + ticks(elapsed, p.ClockRate), clockRate: p.ClockRate, at: now - clockOffset,
	}
	t.in = receiver{ssrc: p.PeerSSRC, packets: p.Received, lostBefore: p.Lost}
	if c := &t.crypto; c.out.Context != nil {
		const reportsToSpare = 16 // beyond one a second
		c.out.SetROC(p.SSRC, uint32(p.Index>>16))
		c.out.SetIndex(p.SSRC, p.RTCPIndex+uint32(elapsed/time.Second)+reportsToSpare)
		c.in.guess = &rolloverGuess{ssrc: p.PeerSSRC, rollover: p.PeerRollover}
	}
	if n := t.nb; n != nil {
		init, err := nbup.ParseInit(p.NbUP)
		if n.ready, n.reinitiates = err == nil, err != nil; n.ready {
			n.combinations, n.noCRC = init.Combinations, init.NoCRC
		}
	}
}

// ration closes up a gap that an SRTP stream cannot afford, and reports whether it can afford the packet.
func (s *sequencer) ration(p *packet, now time.Duration) bool {
	if step := int16(p.sequence + s.sequenceOffset - s.sequence); p.source == s.source && !s.resync && s.afford(max(step, 1), now) {
		return true
	}
	s.resync = true
	return s.afford(1, now)
}

// afford reports whether an SRTP stream may use that many more numbers now.
func (s *sequencer) afford(numbers int16, now time.Duration) bool {
	const each = time.Second / numbersPerSecond
	spent := max(s.spent, now-numberBurst*each) + time.Duration(numbers)*each
	if spent <= now {
		s.spent = spent
	}
	return spent <= now
}

// A rolloverGuess is the peer's counter at the position. It may have gone up by one since, so packets try both in turn.
type rolloverGuess struct{ ssrc, rollover, tries uint32 }

func (k *keyed) guessRollover(ssrc uint32) {
	g := k.guess
	if g == nil {
		return
	}
	rollover := g.tries % 2
	if g.tries++; ssrc == g.ssrc {
		rollover += g.rollover
	}
	if ssrc == g.ssrc || g.tries < maxGuesses { // each SSRC takes memory
		k.SetROC(ssrc, rollover)
	}
}

const maxGuesses = 64

// Detach closes the termination and tells its peer nothing, since another process is to resume it.
// What the kernel relays for it goes on: see [Engine.Offload].
func (t *Termination) Detach() {
	w := t.lock()
	defer w.unlock()
	t.reports.sent = false
	t.speaking.abandon()
	t.hearing.abandon()
	t.close()
}
