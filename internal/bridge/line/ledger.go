package line

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/netaddr"
)

// A topic is a kind of value that follows a line to another node. It starts the value's key in the cluster's ledger.
type topic string

const (
	choicesTopic topic = "choices" // by number
	lampTopic    topic = "lamp"    // by number
	addressTopic topic = "address" // by device
)

func entryOf[T any](t topic, name string, value T) (key string, data []byte) {
	data, _ = json.Marshal(value) // it is plain data
	return string(t) + " " + name, data
}

// share does nothing with no cluster.
func share[T any](a *Agent, t topic, name string, value T) {
	if a.cluster != nil {
		a.cluster.ledger.Put(entryOf(t, name, value))
	}
}

// seedLedger shares what the state folder has from before it was a node's.
func (a *Agent) seedLedger() {
	for name, c := range a.chosen {
		a.cluster.ledger.Seed(entryOf(choicesTopic, name, c))
	}
	for name, addrs := range a.learnt {
		a.cluster.ledger.Seed(entryOf(addressTopic, name, addrs))
	}
}

// RecallLamps lights the message lamps again, after the first load. Only the ledger keeps them.
func (a *Agent) RecallLamps() {
	for key, value := range a.cluster.ledger.All() {
		if strings.HasPrefix(key, string(lampTopic)) {
			a.Learn(key, value)
		}
	}
}

// Learn takes a value that another node has put in the ledger. A topic that it does not know is a later version's.
func (a *Agent) Learn(key string, value []byte) {
	var err error
	switch t, name, _ := strings.Cut(key, " "); topic(t) {
	case choicesTopic:
		err = decode(value, func(c choices) { a.learnChoices(name, &c) })
	case lampTopic:
		err = decode(value, func(waiting bool) {
			if l := a.byNumber[dialplan.Key(name)]; l != nil && l.messageWaiting != waiting {
				l.messageWaiting = waiting
				l.signalLamp()
			}
		})
	case addressTopic:
		err = decode(value, func(addrs []netip.AddrPort) { a.learnAddress(name, addrs) })
	}
	if err != nil {
		a.Log.Warn("a value in the cluster's ledger is unreadable", "key", key, "error", err)
	}
}

func decode[T any](data []byte, use func(T)) error {
	var value T
	err := json.Unmarshal(data, &value)
	if err == nil {
		use(value)
	}
	return err
}

func (a *Agent) learnChoices(number string, c *choices) {
	a.chosen[number] = c
	a.choices.Put(number, c)
	if l := a.byNumber[dialplan.Key(number)]; l != nil && c.Endpoint == l.Endpoint.String() {
		l.choices = c
	}
}

func (a *Agent) learnAddress(name string, addrs []netip.AddrPort) {
	domain, _, _ := strings.Cut(name, " ")
	lines := a.linesOf(domain)
	i := slices.IndexFunc(lines, func(l *line) bool { return l.device.String() == name })
	if i < 0 { // its line may come with the next reload
		a.learnt[name] = addrs
		a.addresses.Put(name, addrs)
		return
	}
	d := lines[i].device
	addrs = slices.DeleteFunc(addrs, func(addr netip.AddrPort) bool {
		return !addr.IsValid() || d.Dynamic && !netaddr.Within(a.NCS.Allow, addr.Addr())
	})
	if len(addrs) > 0 {
		d.told = true
		d.move(addrs...)
		d.told = false
	}
}
