package transaction

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
)

// An incoming command is one that Handle has been given.
type incoming struct {
	historyKey
	from     netip.AddrPort
	response []byte // the latest; nil before the first, and once it is confirmed
	turn     turn   // that of the response
	timer    loop.Timer
	leases   uint8 // its places in the history's order
	mayPend  bool  // only CRCX and MDCX have provisional responses (7.8)
	final    bool
}

func (in *incoming) sender() sender { return sender{in.from.Addr(), in.endpoint.Domain()} }

// An ackKey is all that a 000 says of the response that it acknowledges.
type ackKey struct {
	from netip.AddrPort
	id   ncs.TransactionID
}

func (l *Layer) receiveCommand(from netip.AddrPort, c *ncs.Command) {
	in := l.history.lookup(historyKey{c.Endpoint, c.ID})
	// A command that has run must not be refused when its sender repeats it.
	if l.cfg.Screen != nil && (in == nil || in.from.Addr() != from.Addr()) {
		if refusal := l.cfg.Screen(from, c); refusal != nil {
			l.stats.Refused++
			l.respond(from, c.ID, *refusal)
			return
		}
	}
	if in != nil {
		l.answerRepeat(from, in)
		return
	}
	for _, p := range c.Params {
		if strings.HasPrefix(string(p.Name), "X+") { // 7.2.2: an extension that must be understood
			l.respond(from, c.ID, ncs.Response{Code: ncs.CodeUnknownExtension})
			return
		}
	}
	ranges, ok := parseRanges(c.Params.Get(ncs.ResponseAck))
	if !ok {
		l.stats.Malformed++
		l.respond(from, c.ID, ncs.Response{Code: ncs.CodeProtocolError, Comment: "bad range in K:"})
		return
	}
	if len(ranges) > 0 {
		l.history.unlist(sender{from.Addr(), c.Endpoint.Domain()}, func(old *incoming) bool {
			if ranges.contain(old.id) {
				l.confirm(old)
			}
			return old.response == nil
		})
	}
	l.run(from, c)
}

func (l *Layer) run(from netip.AddrPort, c *ncs.Command) {
	// The parsed name aliases the whole command, which must not be kept alive.
	endpoint := ncs.MustParseEndpoint(strings.Clone(c.Endpoint.String()))
	in := &incoming{
		historyKey: historyKey{endpoint, c.ID},
		from:       from,
		mayPend:    c.Verb == ncs.CreateConnection || c.Verb == ncs.ModifyConnection,
	}
	l.history.keep(in)
	returned := false
	l.cfg.Handle(from, c, func(r ncs.Response) {
		switch {
		case in.final:
		case r.Code.IsProvisional():
			l.pend(in, r)
		default:
			if returned { // Thist runs from the response
				l.history.keep(in)
			}
			l.conclude(in, r)
		}
	})
	returned = true
}

func (l *Layer) answerRepeat(from netip.AddrPort, in *incoming) {
	if !in.final {
		in.from = from // the sender may have lost its other address
	}
	switch {
	case in.response != nil:
		l.transmit(from, in.endpoint, in.turn, in.response)
	case !in.final:
		l.pend(in, ncs.Response{Code: ncs.CodePending}) // 7.8
	default: // 7.7: it has been confirmed, so this copy was only delayed
	}
}

// pend sends a provisional response, if the command may have one.
func (l *Layer) pend(in *incoming, r ncs.Response) {
	if !in.mayPend {
		return
	}
	r.ID = in.id
	text, err := r.AppendText(nil)
	if err != nil {
		text = encode(in.id, ncs.Response{Code: ncs.CodePending})
	}
	l.answer(in, text)
}

// conclude sends the final response.
func (l *Layer) conclude(in *incoming, r ncs.Response) {
	in.final = true
	l.history.list(in)
	// 7.8: an empty K: goes in the responses that follow a provisional one, and in no others.
	r.Params = slices.DeleteFunc(slices.Clone(r.Params), func(p ncs.Param) bool { return p.Name == ncs.ResponseAck })
	if in.response != nil {
		r.Params = slices.Insert(r.Params, 0, ncs.Param{Name: ncs.ResponseAck})
		l.unacknowledged[ackKey{in.from, in.id}] = in
		l.awaitAck(in, time.Now(), 0)
	}
	l.answer(in, encode(in.id, r))
}

func (l *Layer) answer(in *incoming, response []byte) {
	in.response, in.turn = response, l.nextTurn()
	l.transmit(in.from, in.endpoint, in.turn, response)
}

// awaitAck repeats a final response, as if it were a command, until 000 comes (7.8).
func (l *Layer) awaitAck(in *incoming, started time.Time, repeats int) {
	var unmeasured estimate
	rto := unmeasured.first()
	if repeats > 0 {
		rto = unmeasured.backOff(repeats, l.jitter)
	}
	in.timer.Start(l.cfg.After, rto, func() {
		if repeats == max2 || time.Since(started) > tsMax {
			l.stopAwaiting(in)
			return
		}
		l.transmit(in.from, in.endpoint, in.turn, in.response)
		l.awaitAck(in, started, repeats+1)
	})
}

func (l *Layer) stopAwaiting(in *incoming) {
	in.timer.Stop()
	if key := (ackKey{in.from, in.id}); l.unacknowledged[key] == in {
		delete(l.unacknowledged, key)
	}
}

// confirm drops a response that is known to have arrived. The id stays in the history (7.7).
func (l *Layer) confirm(in *incoming) {
	l.stopAwaiting(in)
	in.response = nil
}

// respond sends a response of which nothing is remembered.
func (l *Layer) respond(to netip.AddrPort, id ncs.TransactionID, r ncs.Response) {
	l.cfg.Send(to, encode(id, r))
}

// encode returns a response's wire form, or that of a 400 if it has none.
func encode(id ncs.TransactionID, r ncs.Response) []byte {
	r.ID = id
	text, err := r.AppendText(nil)
	if err != nil {
		fallback := ncs.Response{Code: ncs.CodeTransient, ID: id}
		if asksForAck(&r) {
			fallback.Params.Add(ncs.ResponseAck, "")
		}
		text, _ = fallback.AppendText(nil) // only the id could fail, and it has been parsed
	}
	return text
}

func asksForAck(r *ncs.Response) bool {
	value, ok := r.Params.Lookup(ncs.ResponseAck)
	return ok && value == "" && !r.Code.IsProvisional()
}
