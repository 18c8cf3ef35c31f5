package host

import (
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/sdp"
)

// The QoS preconditions of RFC 3312. We reserve nothing, so our own segment is
// always ready, and only the peer's can hold a call back.
//
//	a=curr:qos <status-type> <direction>
//	a=des:qos <strength> <status-type> <direction>

// A flow is a set of directions, as the author of a description sees them.
type flow uint8

const (
	flowSend flow = 1 << iota
	flowRecv
	flowBoth = flowSend | flowRecv
)

var flowNames = []string{"none", "send", "recv", "sendrecv"}

func (f flow) reversed() flow { return f&flowSend<<1 | f&flowRecv>>1 }

// A status is one status-type of the peer's table.
type status struct {
	present            bool
	current, mandatory flow
}

func readStatus(attributes sdp.Attributes, statusType string) (s status) {
	for _, a := range attributes {
		f := strings.Fields(strings.ToLower(a.Value))
		if len(f) < 3 || f[0] != "qos" || f[len(f)-2] != statusType {
			continue
		}
		direction := flow(max(slices.Index(flowNames, f[len(f)-1]), 0))
		switch strings.ToLower(a.Name) {
		case "curr":
			s.current = direction
		case "des":
			if s.present = true; f[1] == "mandatory" {
				s.mandatory |= direction
			}
		}
	}
	if statusType == "e2e" {
		s.current |= flowRecv // what the peer receives is ours to send
	}
	return s
}

func (s status) missing() flow { return s.mandatory &^ s.current }

func preconditionsMet(attributes sdp.Attributes) bool {
	return readStatus(attributes, "local").missing() == 0 && readStatus(attributes, "e2e").missing() == 0
}

// answerPreconditions mirrors the offer's table (5.2), and asks to be told when what is missing is ready (7).
func answerPreconditions(offer sdp.Attributes) (answer sdp.Attributes) {
	for _, types := range [][2]string{{"remote", "local"}, {"local", "remote"}, {"e2e", "e2e"}} {
		theirs, ours := types[0], types[1]
		s := readStatus(offer, theirs)
		if !s.present {
			continue
		}
		if ours == "local" {
			s.current = flowBoth
		}
		add := func(name, strength string, f flow) {
			if f != 0 || name == "curr" {
				answer = append(answer, sdp.Attribute{Name: name, Value: "qos " + strength + ours + " " + flowNames[f.reversed()]})
			}
		}
		add("curr", "", s.current)
		add("des", "mandatory ", s.mandatory)
		add("des", "optional ", flowBoth&^s.mandatory)
		add("conf", "", s.missing())
	}
	return answer
}
