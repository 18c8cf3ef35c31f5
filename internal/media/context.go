package media

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// MaxTerminations is the most that one context holds.
const MaxTerminations = 32

var (
	errFull   = errors.New("media: the context is full")
	errClosed = errors.New("media: the engine is closed")
)

// A Context holds terminations that hear each other. One that hears two or more others gets their mix.
type Context struct {
	engine  *Engine
	worker  *worker // its lock guards the context and everything in it
	members []*Termination
}

// A Topology says who of two terminations hears whom (H.248.1 7.1.18).
type Topology uint8

// The topologies. Every pair starts as Bothway.
const (
	Bothway Topology = iota
	// Oneway lets the second hear the first, and not the other way.
	Oneway
	Isolate
)

// Add opens a termination on one of the engine's addresses. It carries nothing until it is configured.
func (c *Context) Add(addr netip.Addr) (*Termination, error) {
	pool, err := c.engine.pool(addr)
	if err != nil {
		return nil, err
	}
	ports, err := pool.open()
	if err != nil {
		return nil, err
	}
	// The low start leaves SRTP's first rollover far off (RFC 3711 3.3.1).
	t := &Termination{ports: ports, out: sequencer{ssrc: rand.Uint32(), sequence: rand.N[uint16](1 << 15), timestamp: rand.Uint32()}}
	t.worker.Store(c.worker)
	if err := c.join(t); err != nil {
		return nil, err
	}
	return t, nil
}

// Move takes a termination from its context into this one, of the same engine.
// Its peer sees no break in the stream. If it fails, the termination is closed.
func (c *Context) Move(t *Termination) error {
	w := t.lock()
	t.leave()
	t.worker.Store(c.worker)
	w.unlock()
	return c.join(t)
}

func (c *Context) join(t *Termination) error {
	w := t.lock()
	defer w.unlock()
	if t.closed || w != c.worker || t.context != nil {
		return errors.New("media: the termination has been closed or moved")
	}
	err := errFull
	if len(c.members) < MaxTerminations {
		err = w.watch(t)
	}
	if err != nil {
		t.close()
		return err
	}
	t.context, c.members = c, append(c.members, t)
	c.connect()
	c.adopt()
	if t.occupied() || t.nb != nil {
		w.activate(t)
	}
	return nil
}

func (t *Termination) leave() {
	c := t.context
	if c == nil {
		return
	}
	t.speaking.recall()
	t.hearing.recall()
	is := func(other *Termination) bool { return other == t }
	c.members = slices.DeleteFunc(c.members, is)
	for _, other := range c.members {
		other.ignores = slices.DeleteFunc(other.ignores, is)
	}
	c.worker.forget(t)
	t.context, t.ignores, t.speakers, t.rules, t.backlog = nil, nil, nil, nil, nil
	c.connect()
}

// SetTopology says who of two of the context's terminations hears whom.
func (c *Context) SetTopology(first, second *Termination, topology Topology) {
	c.worker.mu.Lock()
	defer c.worker.unlock()
	if !slices.Contains(c.members, first) || !slices.Contains(c.members, second) {
		return
	}
	set := func(listener, speaker *Termination, ignores bool) {
		if listener.ignores = slices.DeleteFunc(listener.ignores, func(t *Termination) bool { return t == speaker }); ignores {
			listener.ignores = append(listener.ignores, speaker)
		}
	}
	set(first, second, topology != Bothway)
	set(second, first, topology == Isolate)
	c.connect()
}

// hears reports whether t's peer gets what the speaker's sends.
func (t *Termination) hears(speaker *Termination) bool {
	s := &t.stream
	switch {
	case s.Loopback || speaker.stream.Loopback:
		return t == speaker
	case t == speaker || slices.Contains(t.ignores, speaker):
		return false
	case s.UDPTL || speaker.stream.UDPTL:
		return s.UDPTL && speaker.stream.UDPTL
	}
	return len(s.Send) > 0 && len(speaker.stream.Receive) > 0
}

// connect works out, once, all that has to be done with each member's packets.
func (c *Context) connect() {
	for _, t := range c.members {
		t.speaking.recall()
		t.speakers = slices.DeleteFunc(append(t.speakers[:0], c.members...), func(speaker *Termination) bool { return !t.hears(speaker) })
		t.out.resync = t.out.resync || len(t.speakers) == 0 // what it misses on hold is not loss
	}
	for _, t := range c.members {
		_, sendsEvents := find(t.stream.Receive, func(f Format) bool { return f.Codec == TelephoneEvent })
		mixed := false
		t.rules, t.detects = t.rules[:0], false
		for _, listener := range c.members {
			if listener.hears(t) {
				t.addRule(listener)
				mixed = mixed || listener.mixes()
				t.detects = t.detects || !sendsEvents && (listener.digitMode() != inBand || t.stream.SignalDigits)
			}
		}
		if !mixed {
			t.backlog = nil
		} else if t.backlog == nil {
			t.backlog = &backlog{}
		}
		if mixed || t.mixes() {
			c.worker.activate(t)
		}
	}
}

func (t *Termination) mixes() bool { return len(t.speakers) > 1 && !t.stream.UDPTL }
