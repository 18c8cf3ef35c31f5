package transaction

import (
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
)

// maxTried bounds the addresses that one command takes responses from.
const maxTried = 32

// An outstanding command has been sent and not yet answered.
type outstanding struct {
	peer     *Peer
	id       ncs.TransactionID
	endpoint ncs.Endpoint
	turn     turn
	text     []byte
	done     func(*ncs.Response, error)
	timer    loop.Timer

	started  time.Time
	firstRTO time.Duration
	tried    []netip.AddrPort
	to       netip.AddrPort // where the timer last sent it
	copies   int            // how often it has gone out, alone or piggybacked
	repeats  int            // since it last went to a new address
	silences int            // time-outs since the peer last answered it

	pending   bool // a provisional response has come
	suspected bool
}

// Send gives c a transaction id and sends it. Later, and never from within
// Send, done gets the final response or an error. After abandon it gets nothing.
func (l *Layer) Send(peer *Peer, c *ncs.Command, done func(*ncs.Response, error)) (abandon func()) {
	o, err := l.open(peer, c, done)
	if err != nil {
		return l.cfg.After(0, func() { done(nil, err) })
	}
	l.sendTo(o, peer.Addrs[0])
	l.wait(o, o.firstRTO)
	return func() { l.forget(o) }
}

func (l *Layer) open(peer *Peer, c *ncs.Command, done func(*ncs.Response, error)) (*outstanding, error) {
	l.lastID = l.firstID + (l.lastID+1-l.firstID)%l.numIDs
	c.ID = l.lastID
	if len(peer.Addrs) == 0 {
		return nil, ErrNoAddress
	}
	wire := *c // the caller may send c again, and must not find our K: in it
	if _, own := c.Params.Lookup(ncs.ResponseAck); peer.Confirms && !own {
		if ranges := peer.confirmations(c.Endpoint); ranges != "" {
			l.params = append(append(l.params[:0], ncs.Param{Name: ncs.ResponseAck, Value: ranges}), c.Params...)
			wire.Params = l.params
		}
	}
	text, err := wire.AppendText(nil)
	if err != nil {
		return nil, err
	}
	o := &outstanding{
		peer: peer, id: c.ID, endpoint: c.Endpoint, turn: l.nextTurn(), text: text, done: done,
		started: time.Now(), firstRTO: peer.delay.first(),
	}
	if c.Verb == ncs.RestartInProgress {
		o.turn -= restartLead
	}
	l.outstanding[o.id] = o
	return o, nil
}

func (l *Layer) sendTo(o *outstanding, to netip.AddrPort) {
	o.to = to
	o.sentTo(to)
	l.transmit(to, o.endpoint, o.turn, o.text)
}

func (o *outstanding) sentTo(to netip.AddrPort) {
	o.copies++
	if o.untried(to) {
		o.tried = append(o.tried, to)
	}
}

func (o *outstanding) untried(addr netip.AddrPort) bool {
	return len(o.tried) < maxTried && !slices.Contains(o.tried, addr)
}

func (l *Layer) wait(o *outstanding, rto time.Duration) {
	o.timer.Start(l.cfg.After, rto, func() { l.repeat(o) })
}

// repeat follows Figure 4 of 6.4.2.
func (l *Layer) repeat(o *outstanding) {
	if len(o.peer.Addrs) == 0 {
		l.finish(o, nil, ErrNoAddress)
		return
	}
	to := o.nextAddr()
	fresh := o.untried(to)
	if time.Since(o.started) > tsMax || o.repeats == max2 && !fresh {
		l.finish(o, nil, ErrTimeout)
		return
	}
	o.silences++
	l.sendTo(o, to)
	if fresh { // its own count and back-off, so that Tsmax leaves time for every address
		o.repeats = 0
		l.wait(o, o.peer.delay.first())
	} else {
		o.repeats++
		l.wait(o, o.peer.delay.backOff(o.repeats, l.jitter))
	}
	if o.silences == max1 && !o.suspected && o.peer.Suspect != nil {
		o.suspected = true
		o.peer.Suspect() // last, since it may abandon the command
	}
}

// nextAddr returns the address in use for Max1 repeats, then those that have
// not been tried, and then each in turn.
func (o *outstanding) nextAddr() netip.AddrPort {
	addrs := o.peer.Addrs
	if o.silences < max1 {
		return addrs[0]
	}
	if i := slices.IndexFunc(addrs, o.untried); i >= 0 {
		return addrs[i]
	}
	return addrs[(slices.Index(addrs, o.to)+1)%len(addrs)]
}

// asked returns the address that a response speaks for, if the command went
// there. Some peers answer from another port.
func (o *outstanding) asked(from netip.AddrPort) (netip.AddrPort, bool) {
	if slices.Contains(o.tried, from) {
		return from, true
	}
	for _, to := range o.tried {
		if to.Addr() == from.Addr() {
			return to, true
		}
	}
	return netip.AddrPort{}, false
}

func (l *Layer) receiveResponse(from netip.AddrPort, r *ncs.Response) {
	if r.Code == ncs.CodeAck {
		if in := l.unacknowledged[ackKey{from, r.ID}]; in != nil {
			l.confirm(in)
		} else {
			l.stats.Stray++
		}
		return
	}
	o := l.outstanding[r.ID]
	if o != nil {
		addr, ok := o.asked(from)
		if !ok {
			l.stats.Stray++
			return
		}
		o.answeredFrom(addr)
	}
	acknowledged := asksForAck(r)
	if acknowledged {
		l.respond(from, r.ID, ncs.Response{Code: ncs.CodeAck}) // 7.8, for a repeat too
	}
	switch {
	case o == nil: // a repeat, or the command was abandoned
		l.stats.Stray++
	case r.Code.IsProvisional():
		o.pending, o.silences = true, 0
		if time.Since(o.started) <= tsMax {
			l.wait(o, tLongTran)
		}
	default:
		if o.peer.Confirms && !acknowledged {
			o.peer.received(o.endpoint, o.id)
		}
		l.finish(o, r, nil)
	}
}

// answeredFrom tells the peer what a response shows of its addresses and delay.
func (o *outstanding) answeredFrom(addr netip.AddrPort) {
	o.peer.answeredFrom(addr)
	switch {
	case o.pending: // the rest of the wait was the command's, not the network's
	case o.copies == 1:
		o.peer.delay.measure(time.Since(o.started))
	case o.silences > 0:
		o.peer.delay.outwaited(o.firstRTO)
	}
}

func (l *Layer) finish(o *outstanding, r *ncs.Response, err error) {
	l.forget(o)
	o.done(r, err)
}

func (l *Layer) forget(o *outstanding) {
	o.timer.Stop()
	delete(l.outstanding, o.id)
	l.stopLeading(o)
}
