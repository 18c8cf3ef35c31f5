package call

import (
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/plugin"
)

// maxPasses lets a call reach the node that has a line's lease, and from there the one that still keeps the line.
const maxPasses = 2

// A Roamer is a line that may be with another node of a cluster.
type Roamer interface {
	// Node names that node, or is "" if the line is to be tried here.
	Node() string
}

// A Twin is a destination that may be another node's trunk of the same name as one of ours.
type Twin interface{ IsTwinOf(Destination) bool }

// A Passage is how a call has come from another node. The zero Passage is that of any other call.
type Passage struct {
	From string
	// Count is how many times it has been passed.
	Count int
}

// Nodes are the other nodes of a cluster.
type Nodes struct {
	// ByName leads to their lines, and ByPrefix to their trunks.
	ByName   map[string]Destination
	ByPrefix map[dialplan.Key][]Destination
}

// node returns nil if the call may not go there: it never goes straight back, nor round in a ring.
func (sw *Switch) node(name string, r Request) Destination {
	if r.Passage.Count >= maxPasses || r.Passage.From == name {
		return nil
	}
	return sw.Nodes.ByName[name]
}

// reach returns the way to a line.
func (sw *Switch) reach(line Destination, r Request) Destination {
	if roamer, ok := line.(Roamer); ok {
		if node := sw.node(roamer.Node(), r); node != nil {
			return node
		}
	}
	return line
}

// Pass ends a called leg that has not rung, and offers its call to another node. It reports false, and does nothing, if the call may not go there.
func (s *Side) Pass(name string) bool {
	node := s.sw.node(name, s.Request)
	if node == nil || s.over || s != s.callee {
		return false
	}
	s.end(plugin.CauseRedirected)
	s.Log.Info("call rerouted", "out", node.String())
	s.try(node)
	return true
}
