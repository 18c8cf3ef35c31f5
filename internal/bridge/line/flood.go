package line

import (
	"bytes"
	"net/netip"
	"sync/atomic"

	"github.com/tandemgw/tandem/internal/shed"
	"github.com/tandemgw/tandem/ncs"
)

var (
	// lineRate is for each line of an MTA, up to ratedLines. No telephone comes near it.
	lineRate = shed.Rate{PerSecond: 50, Burst: 1000}
	// junkRate is for messages that turn out to be of no use.
	junkRate = shed.Rate{PerSecond: 100, Burst: 1000}
	// restartRate is how many lines that restart are seen to at once. The rest take their turn.
	restartRate = shed.Rate{PerSecond: 200, Burst: 400}
)

const (
	ratedLines = 100
	// doubtfulBacklog is how far behind the loop may be and still hear from an unknown address, which may be forged.
	doubtfulBacklog = 1024
)

// A floodgate drops a babbler's datagrams as they are read, before they cost the loop
// anything. An MTA that is only eager repeats them. It is safe for concurrent use.
type floodgate struct {
	names    atomic.Pointer[map[string]*domain]
	commands shed.Buckets[speaker]
	// Junk is held against an address, but never against an MTA that is known to be there. Stray responses have no name, and are held against a port.
	junk    shed.Buckets[netip.AddrPort]
	dropped atomic.Uint64
}

// A speaker has the address too, so that nobody can use up a neighbour's allowance.
type speaker struct {
	*domain
	netip.Addr
}

func anyPort(from netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(from.Addr(), 0) }

func (f *floodgate) admits(from netip.AddrPort, datagram []byte, backlog int) bool {
	for message := range ncs.Split(datagram) {
		if !f.admitsMessage(from, message, backlog) {
			f.dropped.Add(1)
			return false
		}
	}
	return true
}

func (f *floodgate) admitsMessage(from netip.AddrPort, message []byte, backlog int) bool {
	verb, rest := cutWord(message)
	if len(verb) == 3 && verb[0] <= '9' {
		return f.junk.Of(from).Has(junkRate)
	}
	_, rest = cutWord(rest)
	endpoint, _ := cutWord(rest)
	name := f.domainOf(endpoint)
	if name == nil || !name.isAt(from.Addr()) {
		if backlog >= doubtfulBacklog && name == nil || !f.junk.Of(anyPort(from)).Has(junkRate) {
			return false
		}
	}
	if name == nil {
		return true
	}
	lines := min(name.size, ratedLines)
	return f.commands.Of(speaker{name, from.Addr()}).Take(shed.Rate{PerSecond: lines * lineRate.PerSecond, Burst: lines * lineRate.Burst})
}

func (f *floodgate) domainOf(endpoint []byte) *domain {
	names := *f.names.Load()
	_, name, _ := bytes.Cut(endpoint, []byte("@"))
	if d := names[string(name)]; d != nil {
		return d
	}
	return names[string(bytes.ToLower(name))]
}

func (d *domain) isAt(addr netip.Addr) bool {
	known := d.addr.Load()
	return known != nil && *known == addr
}

// receive gives the layer a datagram, and holds what was wrong with it against its sender.
func (a *Agent) receive(from netip.AddrPort, datagram []byte) {
	before := a.layer.Stats()
	a.layer.Receive(from, datagram)
	switch after := a.layer.Stats(); {
	case after.Refused != before.Refused:
		a.flood.junk.Of(anyPort(from)).Charge(junkRate)
	case after.Malformed != before.Malformed:
		a.flood.junk.Of(anyPort(from)).Charge(junkRate)
		fallthrough
	case after.Stray != before.Stray:
		a.flood.junk.Of(from).Charge(junkRate)
	}
}

// publishNames tells the reader of the lines that have been loaded.
func (a *Agent) publishNames() {
	for _, d := range a.byDomain {
		d.size = len(d.lines)
		d.lines[0].device.publishAddr()
	}
	a.flood.names.Store(new(a.byDomain))
}

func (d *device) publishAddr() {
	if d.name != nil && d.located() {
		d.name.addr.Store(new(d.addr().Addr()))
	}
}

// Dropped counts the datagrams that were over their sender's rate.
func (a *Agent) Dropped() uint64 { return a.flood.dropped.Load() }
