package h248link

import (
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/trace"
)

// traces is what a link needs to keep each message with its call.
type traces struct {
	legs    trace.Recent[exchange, *trace.Leg]
	next    *trace.Leg   // that of the request about to be sent
	waiting trace.Record // a request that has yet to be handled
}

// An exchange names a transaction. Our own ids are unique among all peers.
type exchange struct {
	from Addr // zero if it is ours
	id   h248.TransactionID
}

// TraceNext has the request of the next Send, and all that answers it, kept in a leg's trace.
func (l *Link) TraceNext(t *trace.Leg) { l.traces.next = t }

func (l *Link) trace(sent bool, local, remote netip.AddrPort, message []byte) {
	l.cfg.Tap.Report(trace.Record{Protocol: trace.H248, Sent: sent, Local: local, Remote: remote, Data: message})
}

func (l *Link) keeping(send func(Addr, []byte)) func(Addr, []byte) {
	if l.cfg.Tap.Archive == nil {
		return send
	}
	return func(to Addr, message []byte) {
		x, _ := exchangeOf(true, to, message)
		if l.traces.next != nil {
			l.traces.legs.Put(x, l.traces.next)
		}
		t, _ := l.traces.legs.Get(x)
		l.keep(l.record(true, to, message), t)
		send(to, message)
	}
}

func (l *Link) keepReceived(from Addr, message []byte) {
	if l.cfg.Tap.Archive == nil {
		return
	}
	x, isRequest := exchangeOf(false, from, message)
	l.traces.waiting = l.record(false, from, message)
	if t, known := l.traces.legs.Get(x); known || !isRequest {
		l.keepWaiting(t)
	}
}

func (l *Link) keepWaiting(t *trace.Leg) {
	if l.traces.waiting.Data != nil {
		l.keep(l.traces.waiting, t)
		l.traces.waiting.Data = nil
	}
}

// keepRequest keeps a request that is about to be handled, if it concerns a call.
func (l *Link) keepRequest(r *Request) {
	if l.cfg.Concerns != nil {
		if t := l.cfg.Concerns(r); t != nil {
			l.traces.legs.Put(exchange{r.Addr, r.ID}, t)
			l.keepWaiting(t)
		}
	}
}

func (l *Link) record(sent bool, peer Addr, message []byte) trace.Record {
	return trace.Record{Time: time.Now(), Protocol: trace.H248, Sent: sent, Local: l.cfg.Listen, Remote: peer.IP, Data: message}
}

func (l *Link) keep(r trace.Record, t *trace.Leg) {
	l.cfg.Tap.Archive.Keep(r, trace.Place{Legs: [2]*trace.Leg{t}})
}

func exchangeOf(sent bool, peer Addr, message []byte) (x exchange, isRequest bool) {
	kind, id := firstTransaction(message)
	if fromAsker := kind == h248.Request || kind == h248.Ack; fromAsker == sent {
		peer = Addr{}
	}
	return exchange{peer, id}, kind == h248.Request
}
