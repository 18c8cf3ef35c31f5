package line

import (
	"bytes"
	"net/netip"
	"strconv"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/ncs"
)

// maxKept is how many messages of one datagram are kept, and how many lines keep one that has a wildcard.
const maxKept = 8

// An exchange names a transaction, so that its responses are kept where its command was.
type exchange struct {
	peer netip.Addr
	id   uint32
	ours bool
}

// TraceName returns the name under which a line's own messages are kept, or "".
func (a *Agent) TraceName(number dialplan.Number) string {
	if l := a.byNumber[a.Switch.Plan.Key(number)]; l != nil {
		return string(l.Number)
	}
	return ""
}

// Claim implements [call.Claimant].
func (g *leg) Claim(t *trace.Leg) {
	l, number := g.line, string(g.line.Number)
	if !g.called || g.pickedUp {
		t.Adopt(trace.Dialling(number))
	}
	id := t.Call()
	if g.conn != nil {
		id = string(g.conn.callID)
	}
	t.Claim(trace.Connection(number, id))
	if !g.called || l.phase == idle { // a call that finds the line busy has no part in what it says next
		l.traced = t
	}
}

// keep files a datagram's messages before they take effect. It reads only their first lines and call ids.
func (a *Agent) keep(r trace.Record) {
	count := 0
	for message := range ncs.Split(r.Data) {
		if count++; count > maxKept {
			return
		}
		r.Data = message
		verb, rest := cutWord(message)
		number, rest := cutWord(rest)
		id, _ := strconv.ParseUint(string(number), 10, 32)
		if verb[0] > '9' {
			name, _ := cutWord(rest)
			a.keepCommand(r, ncs.Verb(bytes.ToUpper(verb)), name, exchange{r.Remote.Addr(), uint32(id), r.Sent})
			continue
		}
		isAck := string(verb) == "000" // which goes the same way as the command (7.8)
		place, _ := a.places.Get(exchange{r.Remote.Addr(), uint32(id), r.Sent == isAck})
		a.Tap.Archive.Keep(r, place.Reply())
	}
}

func (a *Agent) keepCommand(r trace.Record, verb ncs.Verb, name []byte, x exchange) {
	place, repeated := a.places.Get(x)
	if !repeated || !r.Sent { // an MTA that has restarted may use an id again
		endpoint, _ := ncs.ParseEndpoint(string(name))
		lines := a.named(endpoint)
		for i, l := range lines[:min(len(lines), maxKept)] {
			if other := l.placeOf(r, verb, endpoint.IsWildcard()); i == 0 {
				place = other
				a.places.Put(x, place)
			} else {
				a.Tap.Archive.KeepAgain(r, other)
			}
		}
		if lines == nil {
			place = trace.Place{}
		}
	}
	a.Tap.Archive.Keep(r, place)
}

// placeOf says where a command for the line belongs.
func (l *line) placeOf(r trace.Record, verb ncs.Verb, wildcard bool) trace.Place {
	place := trace.Place{Line: string(l.Number)}
	notifies := verb == ncs.Notify
	switch {
	case !r.Sent && !l.device.admits(r.Remote):
		return place
	case notifies && (wildcard || bytes.Contains(r.Data, []byte("ping"))):
		return place
	case verb == ncs.AuditEndpoint && !l.suspect: // a keep-alive
		if l.phase == idle {
			l.traced = nil
		}
		return place
	}
	if id := callIDOf(r.Data); id != nil {
		if place.Legs[0] = l.agent.Tap.Archive.Claimant(trace.Connection(place.Line, string(id))); place.Legs[0] != nil {
			return place
		}
	}
	if notifies || l.phase == dialling { // any event may be the one that brings dial tone
		place.Key, place.Opens = trace.Dialling(place.Line), l.phase != dialling
	}
	if l.phase == dialling || l.phase == idle && !r.Sent {
		l.traced = nil
	}
	place.Legs[0] = l.traced
	for i, g := range l.legs() {
		place.Legs[i], l.traced = g.side.Trace, g.side.Trace
	}
	return place
}

func cutWord(text []byte) (word, rest []byte) {
	text = bytes.TrimSpace(text)
	for i, c := range text {
		if c <= ' ' && i > 0 {
			return text[:i], text[i:]
		}
	}
	return text, nil
}

func callIDOf(message []byte) []byte {
	for line := range bytes.Lines(message) {
		if len(line) > 2 && line[0]|' ' == 'c' && line[1] == ':' {
			return bytes.TrimSpace(line[2:])
		}
	}
	return nil
}
