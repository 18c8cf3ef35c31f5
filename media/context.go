package media

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// A Context joins two terminations, so that each hears the other.
type Context struct {
	ports   *portPool
	worker  *worker // its lock guards the context and everything in it
	members []*Termination
}

// A Termination is one local RTP port and the peer that it talks to.
type Termination struct {
	context *Context
	socket  socket
	local   netip.AddrPort
	stream  Stream
	rule    rule
	out     sequencer
}

// A Stream is what was negotiated with a termination's peer.
type Stream struct {
	// Remote is where the peer receives. Only packets from its IP address count.
	Remote netip.AddrPort
	// Receive lists the formats that the peer may send, and Send those that it
	// takes, best first. An empty list stops that direction.
	Receive, Send []Format
}

// Add opens a termination. It carries nothing until it is configured.
func (c *Context) Add() (*Termination, error) {
	s, local, err := c.ports.open()
	if err != nil {
		return nil, err
	}
	t := &Termination{context: c, socket: s, local: local, out: sequencer{ssrc: rand.Uint32()}}
	if err := c.join(t); err != nil {
		c.ports.close(s, local)
		return nil, fmt.Errorf("media: %w", err)
	}
	return t, nil
}

func (c *Context) join(t *Termination) error {
	c.worker.mu.Lock()
	defer c.worker.mu.Unlock()
	if len(c.members) == 2 {
		return errors.New("a context holds two terminations")
	}
	if err := c.worker.watch(t); err != nil {
		return err
	}
	c.members = append(c.members, t)
	return nil
}

// Local returns the address to give the peer.
func (t *Termination) Local() netip.AddrPort { return t.local }

// Configure replaces what was negotiated, and lets the peer send from a new port.
func (t *Termination) Configure(s Stream) error {
	if s.Remote.IsValid() && s.Remote.Addr().Is4() != t.local.Addr().Is4() {
		return fmt.Errorf("media: %s cannot be reached from %s", s.Remote.Addr(), t.local.Addr())
	}
	c := t.context
	c.worker.mu.Lock()
	defer c.worker.mu.Unlock()
	t.stream = Stream{Remote: s.Remote, Receive: slices.Clone(s.Receive), Send: slices.Clone(s.Send)}
	t.rule.source, t.rule.sourcePort = s.Remote.Addr(), 0
	c.connect()
	return nil
}

// Subtract closes the termination and frees its port. A second call does nothing.
func (t *Termination) Subtract() {
	c := t.context
	c.worker.mu.Lock()
	defer c.worker.mu.Unlock()
	t.subtract()
}

func (t *Termination) subtract() {
	c := t.context
	i := slices.Index(c.members, t)
	if i < 0 {
		return
	}
	c.members = slices.Delete(c.members, i, i+1)
	c.worker.forget(t)
	c.ports.close(t.socket, t.local)
	c.connect()
}

// connect points each member's rule at the other member.
func (c *Context) connect() {
	for i, t := range c.members {
		t.rule.to, t.rule.mappings = nil, nil
		peer := c.members[len(c.members)-1-i]
		if peer == t || !peer.stream.Remote.IsValid() {
			continue
		}
		t.rule.to, t.rule.destination = peer, newSockaddr(peer.stream.Remote)
		for _, in := range t.stream.Receive {
			if m, ok := mapFormat(in, peer.stream.Send); ok {
				t.rule.mappings = append(t.rule.mappings, m)
			}
		}
	}
}
