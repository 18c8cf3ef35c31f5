package mta

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/internal/ncs/transaction"
	"github.com/tandemgw/tandem/ncs"
)

const (
	maxAgents  = 64 // that are remembered for other lines to share
	lookupTime = 2 * time.Second
)

// An agent is a notified entity (6.1.4).
type agent struct {
	entity ncs.Entity
	named  bool // by a call agent, and not by Config
	peer   transaction.Peer
}

type agentKey struct {
	entity ncs.Entity
	source netip.Addr
}

func agentAt(addr netip.AddrPort) *agent {
	return &agent{
		entity: ncs.Entity{Name: "ca", Host: addr.Addr().String(), Port: addr.Port()},
		peer:   transaction.Peer{Addrs: []netip.AddrPort{addr}},
	}
}

// agentFor returns the agent for an entity that source has named. An empty N: stands for the source itself.
func (m *MTA) agentFor(entity ncs.Entity, source netip.AddrPort) *agent {
	if entity == (ncs.Entity{}) {
		entity = agentAt(source).entity
	}
	key := agentKey{entity, source.Addr()}
	if a := m.agents[key]; a != nil {
		return a
	}
	if len(m.agents) == maxAgents {
		clear(m.agents)
	}
	port := cmp.Or(entity.Port, ncs.CallAgentPort)
	literal, _ := netip.ParseAddr(entity.Host)
	a := agentAt(netip.AddrPortFrom(cmp.Or(literal, source.Addr()), port))
	a.entity, a.named, m.agents[key] = entity, true, a
	if literal.IsValid() || m.cfg.Resolve == nil {
		return a
	}
	lookUp := func() {
		ctx, cancel := context.WithTimeout(context.Background(), lookupTime)
		defer cancel()
		if addrs, err := m.cfg.Resolve(ctx, entity.Host); err == nil && len(addrs) > 0 {
			a.peer.Addrs = nil
			for _, addr := range addrs {
				a.peer.Addrs = append(a.peer.Addrs, netip.AddrPortFrom(addr.Unmap(), port))
			}
		}
	}
	lookUp()
	last := time.Now()
	a.peer.Suspect = func() { // 6.4.2, but not for each of thousands of lines
		if time.Since(last) > 2*lookupTime {
			lookUp()
			last = time.Now()
		}
	}
	return a
}

func redirect(lines []*Line, to *agent) {
	for _, l := range lines {
		l.agent = to
	}
}

type sendFunc func(*transaction.Peer, *ncs.Command, func(*ncs.Response, error)) (abandon func())

// send sends one of the line's commands to its notified entity.
func (l *Line) send(c *ncs.Command, by sendFunc) {
	c.Endpoint, c.Version = l.name, l.mta.dialect.versions[0]
	if l.commands == nil {
		l.commands = map[*ncs.Command]func(){}
	}
	l.commands[c] = by(&l.agent.peer, c, func(_ *ncs.Response, err error) {
		delete(l.commands, c)
		if err != nil {
			l.disconnect()
		}
		if l.notifying == c { // 6.4.3.1
			l.notifying = nil
			l.release()
			l.publish()
		}
	})
}

func (l *Line) releaseLater() {
	l.mta.loop.Later(func() {
		l.release()
		l.publish()
	})
}
