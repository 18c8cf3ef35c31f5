package plugin

import (
	"slices"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/dialplan"
)

// numbers is the host's copy of what the gateway routes.
type numbers struct {
	plan            dialplan.Plan
	lines, prefixes map[dialplan.Key]bool
	emergency       map[dialplan.Key]bool // whether it has a route other than the host
}

func newNumbers() *numbers {
	return &numbers{lines: map[dialplan.Key]bool{}, prefixes: map[dialplan.Key]bool{}, emergency: map[dialplan.Key]bool{}}
}

// readNumbers reads the control stream up to the word that the gateway has started, or is prepared to.
func (in *instance) readNumbers() error {
	for in.numbers = newNumbers(); ; {
		message, err := in.control.Recv()
		if err != nil || message.GetStarted() != nil || message.GetPrepared() != nil {
			in.state = message.GetStarted().GetState()
			return err
		}
		in.numbers.add(message.GetNumbers())
	}
}

func (n *numbers) add(batch *contract.Numbers) {
	if p := batch.GetPlan(); p != nil {
		n.plan = dialplan.Plan{
			Country: p.GetCountry(), Area: p.GetArea(), NationalPrefix: p.GetNationalPrefix(),
			InternationalPrefix: p.GetInternationalPrefix(), LocalLength: int(p.GetLocalLength()),
		}
	}
	for _, line := range batch.GetLines() {
		n.lines[dialplan.Key(line)] = true
	}
	for _, number := range batch.GetEmergency() {
		n.emergency[dialplan.Key(number)] = true
	}
	for _, number := range batch.GetEmergencyViaHost() {
		n.emergency[dialplan.Key(number)] = false
	}
	for _, prefix := range batch.GetPrefixes() {
		n.prefixes[dialplan.Key(prefix)] = true
	}
}

// line returns a number in the one form that the gateway matches, and whether a line has it.
func (n *numbers) line(text string) (dialplan.Number, bool) {
	number, _ := n.plan.Normalise(text)
	key := n.plan.Key(number)
	return dialplan.Number(key), n.lines[key]
}

// Owns reports whether a number belongs to a line or is reached over a trunk, on any node of a cluster.
// It does not ask the plugin, and so it is right even while the plugin restarts.
func (g *Gateway) Owns(number string) bool {
	g.mu.Lock()
	n := g.numbers
	g.mu.Unlock()
	key, owned := n.line(number)
	for prefix := range n.plan.Prefixes(dialplan.Key(key)) {
		_, elsewhere := slices.BinarySearch(g.cluster.Load().GetPrefixes(), string(prefix))
		owned = owned || key != "" && (n.prefixes[prefix] || elsewhere)
	}
	return owned || n.emergency[dialplan.Key(key)]
}

// IsEmergency reports whether a number is one of the settings' emergency numbers. Like Owns, it does not ask the plugin.
func (g *Gateway) IsEmergency(number string) bool {
	g.mu.Lock()
	n := g.numbers
	g.mu.Unlock()
	key, _ := n.line(number)
	_, listed := n.emergency[dialplan.Key(key)]
	return listed
}
