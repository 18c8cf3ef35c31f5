package transaction

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

const (
	// maxDatagram is the size that every peer must take (7.5.3).
	maxDatagram = 4000
	separator   = ".\r\n"
)

// A turn is a message's place in the order of delivery.
type turn int64

// restartLead puts an RSIP before all other messages, even older ones (6.4.3.4, rule 8).
const restartLead turn = 1 << 62

func (l *Layer) nextTurn() turn {
	l.lastTurn++
	return l.lastTurn
}

// SendAhead is like [Layer.Send], for a command that must arrive before what
// follows it: an MTA's RSIP (6.4.3.5, 6.4.3.6) or NTFY (6.4.3.1). Until c is
// answered or abandoned, it is piggybacked in front of every later command and
// response of the endpoints that it names, and in front of their repeats. An
// RSIP also goes in front of the repeats of earlier ones.
//
// c leaves with the first such message. If the current event sends none, it
// leaves alone straight afterwards. Its own repeats carry nothing behind them.
func (l *Layer) SendAhead(peer *Peer, c *ncs.Command, done func(*ncs.Response, error)) (abandon func()) {
	o, err := l.open(peer, c, done)
	if err != nil {
		return l.cfg.After(0, func() { done(nil, err) })
	}
	domain := o.endpoint.Domain()
	i, _ := slices.BinarySearchFunc(l.leaders[domain], o.turn, compareTurn)
	l.leaders[domain] = slices.Insert(l.leaders[domain], i, o)
	to := peer.Addrs[0]
	o.timer.Start(l.cfg.After, 0, func() {
		if o.untried(to) {
			l.sendTo(o, to)
		}
		l.wait(o, o.firstRTO)
	})
	return func() { l.forget(o) }
}

func compareTurn(o *outstanding, t turn) int { return cmp.Compare(o.turn, t) }

func (l *Layer) stopLeading(o *outstanding) {
	domain := o.endpoint.Domain()
	leaders := l.leaders[domain]
	switch i, found := slices.BinarySearchFunc(leaders, o.turn, compareTurn); {
	case !found:
	case len(leaders) == 1:
		delete(l.leaders, domain)
	default:
		l.leaders[domain] = slices.Delete(leaders, i, i+1)
	}
}

// transmit sends an endpoint's message behind the commands that must arrive
// before it (7.6). What does not fit in one datagram goes in several, in order.
func (l *Layer) transmit(to netip.AddrPort, endpoint ncs.Endpoint, t turn, text []byte) {
	var datagram []byte
	count := 0
	add := func(message []byte) {
		if count == maxPiggybacked || count > 0 && len(datagram)+len("\r\n"+separator)+len(message) > maxDatagram {
			l.cfg.Send(to, datagram)
			count = 0
		}
		if count++; count == 1 {
			datagram = slices.Clip(message)
			return
		}
		if datagram[len(datagram)-1] != '\n' { // a session description may lack its last line end
			datagram = append(datagram, "\r\n"...)
		}
		datagram = append(append(datagram, separator...), message...)
	}
	for _, o := range l.leaders[endpoint.Domain()] {
		// After Tsmax the peer may have forgotten the command, and would run it again.
		if o.turn < t && (o.endpoint.Covers(endpoint) || endpoint.Covers(o.endpoint)) && time.Since(o.started) <= tsMax {
			o.sentTo(to)
			add(o.text)
		}
	}
	add(text)
	l.cfg.Send(to, datagram)
}
