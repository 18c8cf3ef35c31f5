package transaction

import (
	"net/netip"
	"slices"
	"time"
)

// A Peer is an MTA or a call agent that commands are sent to. Its owner keeps
// one for as long as it talks to it, and may change the fields between events.
type Peer struct {
	// Addrs are its addresses, the one in use first. The layer moves the one that
	// answers to the front, in a new slice. Repeats go to the addresses of the moment.
	Addrs []netip.AddrPort
	// Suspect, if not nil, is called once for each command that has had to be
	// repeated Max1 times. It is the moment to ask DNS again (6.4.2).
	Suspect func()
	// Confirms makes commands carry K: for the final responses that have come
	// (7.7). Some gateways refuse that parameter.
	Confirms bool

	delay    estimate
	receipts []receipt
}

// answeredFrom makes addr the address in use, unless the owner has withdrawn it.
func (p *Peer) answeredFrom(addr netip.AddrPort) {
	if i := slices.Index(p.Addrs, addr); i > 0 {
		p.Addrs = slices.Concat(p.Addrs[i:i+1], p.Addrs[:i], p.Addrs[i+1:])
	}
}

// deviations is the N of 7.5.2, as in TCP.
const deviations = 4

// An estimate is how long a peer takes to answer (7.5.2). It is zero until measured.
type estimate struct {
	aad, adev time.Duration
	// held stands in for the estimate while commands are answered only after a repeat.
	held time.Duration
}

// measure takes the delay of a command that was sent just once.
func (e *estimate) measure(delay time.Duration) {
	e.held = 0
	if e.aad == 0 {
		e.aad, e.adev = delay, delay/2
		return
	}
	e.adev += ((delay - e.aad).Abs() - e.adev) / 4
	e.aad += (delay - e.aad) / 8
}

// outwaited notes an answer that came after rto had run out. Nobody knows which
// copy it answers, so it is no measurement. The next command waits longer, or
// else a slow peer would never be measured (Karn's algorithm).
func (e *estimate) outwaited(rto time.Duration) { e.held = max(e.held, 2*rto) }

// first returns how long to wait before the first repeat. The margin keeps a
// steady delay, which has no deviation, from racing the timer. The floor keeps
// a fast peer's repeats from being spent within one short outage.
func (e *estimate) first() time.Duration {
	const margin = 20 * time.Millisecond
	return min(max(e.aad+max(deviations*e.adev, margin), e.held, initialRTO), maxRTO)
}

// backOff returns how long to wait after the nth repeat: the delay is doubled
// each time, and jitter draws from its upper half.
func (e *estimate) backOff(n int, jitter func(int64) int64) time.Duration {
	half := max(e.aad, initialRTO) << (n - 1)
	return min(half+time.Duration(jitter(int64(half)))+deviations*e.adev, maxRTO)
}
