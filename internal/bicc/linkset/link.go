package linkset

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/assoc"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/sctp"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/shed"
	"github.com/tandemgw/tandem/internal/trace"
)

// warnEvery keeps a peer from filling the log.
const warnEvery = time.Minute

// maxPosted is how many of a link's messages may wait for the loop. A peer that sends more waits itself, and nobody else does.
const maxPosted = 64

// A carrier is the protocol that a link runs.
type carrier interface {
	Send(m3ua.Data) error
	Peer() netip.AddrPort
	Dropped() uint64
	SetPointCodes(local, remote []m3ua.PointCode)
	Close()
}

type link struct {
	*settings.Link
	set      *Set
	log      *slog.Logger
	listener net.Listener // nil if the link connects
	carrier  carrier
	dropped  atomic.Uint64
	posted   chan struct{}

	// These belong to the loop.
	routes      []*Route
	gate        shed.Gate
	up          bool
	unreachable map[m3ua.PointCode]bool
	warned      time.Time
}

// start brings a link that is running up to date with its routes.
func (l *link) start() {
	var local, remote []m3ua.PointCode
	for _, r := range l.routes {
		local, remote = append(local, r.user.OPC), append(remote, r.user.DPC)
	}
	slices.Sort(local)
	slices.Sort(remote)
	local, remote = slices.Compact(local), slices.Compact(remote)
	if l.carrier != nil {
		l.carrier.SetPointCodes(local, remote)
		return
	}
	var allow []netip.Prefix
	for _, p := range l.Allow {
		allow = append(allow, p.Network)
	}
	post := l.set.cfg.Loop.Post
	active := func(up bool) { post(func() { l.setUp(up) }) }
	l.posted, l.gate.Limit = make(chan struct{}, maxPosted), maxPosted/2
	receive := func(d m3ua.Data) {
		select {
		case l.posted <- struct{}{}:
		case <-l.set.cfg.Loop.Done():
		}
		post(func() {
			<-l.posted
			l.receive(d)
		})
	}
	if l.Raw {
		l.carrier = raw{assoc.Start(assoc.Config{
			Dial: l.dial, Listener: l.listener, Allow: allow, PPID: sctp.PPIDBICC,
			Active: active, Trace: l.tracer(trace.BICC), Logger: l.log,
			Serve: func(a *assoc.Association) {
				a.SetActive(true)
				for message := range a.Messages() {
					a.WhileActive(func() { receive(m3ua.Data{Service: m3ua.ServiceBICC, Payload: message}) })
				}
			},
		})}
		return
	}
	l.carrier = m3ua.Start(m3ua.Config{
		Dial: l.dial, Listener: l.listener, Allow: allow, Options: l.Options, Local: local, Remote: remote,
		Active: active, Receive: receive, Trace: l.tracer(trace.M3UA), Logger: l.log,
		Reachable: func(pc m3ua.PointCode, reachable bool) { post(func() { l.setReachable(pc, reachable) }) },
	})
}

func (l *link) close() {
	if l.listener != nil {
		_ = l.listener.Close()
	}
	if l.carrier != nil {
		l.set.running.Go(l.carrier.Close)
	}
}

// raw carries BICC directly on SCTP (Q.2150.3), with no routing label.
type raw struct{ *assoc.Keeper }

func (raw) SetPointCodes(_, _ []m3ua.PointCode) {}

func (r raw) Send(d m3ua.Data) error {
	if a := r.Active(); a == nil || !a.Send(uint16(d.SLS)%a.Streams(), slices.Clone(d.Payload)) {
		return net.ErrClosed
	}
	return nil
}

func (l *link) dial(ctx context.Context) (net.Conn, error) {
	network := l.set.cfg.Network
	if to := l.Connect[0]; l.TCP {
		return network.DialFrom(ctx, cmp.Or(l.Local...), net.JoinHostPort(cmp.Or(to.Host, to.IP.String()), strconv.Itoa(int(to.Port))))
	}
	var remote []netip.AddrPort
	var unresolved error
	for _, to := range l.Connect {
		addrs := []netip.Addr{to.IP}
		if to.Host != "" {
			var err error
			addrs, _, err = network.Resolve(ctx, to.Host)
			unresolved = cmp.Or(unresolved, err)
		}
		for _, addr := range addrs {
			remote = append(remote, netip.AddrPortFrom(addr, to.Port))
		}
	}
	if remote == nil && unresolved != nil {
		return nil, unresolved
	}
	return network.DialSCTP(ctx, l.Local, remote)
}

func (l *link) allDropped() uint64 {
	if l.carrier == nil {
		return 0
	}
	return l.dropped.Load() + l.carrier.Dropped()
}

func (l *link) setUp(up bool) {
	if up {
		l.log.Info("link is up")
	} else {
		l.log.Warn("link is down")
	}
	l.up, l.unreachable = up, map[m3ua.PointCode]bool{}
	l.updateRoutes()
}

func (l *link) setReachable(pc m3ua.PointCode, reachable bool) {
	if reachable {
		l.log.Info("the link reaches a point code again", "dpc", pc)
	} else {
		l.log.Warn("the link cannot reach a point code", "dpc", pc)
	}
	l.unreachable[pc] = !reachable
	l.updateRoutes()
}

func (l *link) updateRoutes() {
	for _, r := range l.routes {
		r.update()
	}
}

func (l *link) receive(d m3ua.Data) {
	var first *User
	for _, r := range l.routes {
		u := &r.user
		if u.Service != d.Service || !l.Raw && (u.OPC != d.DPC || u.DPC != d.OPC) {
			continue
		}
		if u.Owns == nil || u.Owns(d.Payload) {
			u.Receive(d.Payload)
			return
		}
		first = cmp.Or(first, u)
	}
	if first != nil {
		first.Receive(d.Payload)
		return
	}
	if l.dropped.Add(1); time.Since(l.warned) >= warnEvery {
		l.warned = time.Now()
		l.log.Warn("dropping messages that nothing on this link is for; check opc and dpc", "from", d.OPC, "to", d.DPC, "service", d.Service)
	}
}
