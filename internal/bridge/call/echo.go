package call

import (
	"encoding/json"

	"github.com/tandemgw/tandem/plugin"
)

// Echo is a destination that answers at once, and sends callers their own audio.
var Echo Destination = echo{}

type echo struct{ side *Side }

func (echo) String() string { return "echo test" }

func (echo) NewLeg(side *Side) Leg { return echo{side} }

func (e echo) Handle(event Event) {
	if setup, ok := event.(Setup); ok {
		e.side.peer().Media.Echo()
		e.side.Say(Media{Format: setup.Formats[0]})
		e.side.Say(Answer{})
	}
}

// EchoKind names echo tests in the journal.
const EchoKind = "echo"

func (echo) Save() (string, json.RawMessage) { return EchoKind, json.RawMessage("{}") }

// ResumeEcho is their [Resumer].
func ResumeEcho(side *Side, _ SavedSide) (Leg, error) {
	side.Route = Echo
	return echo{side}, nil
}

func (echo) Released(plugin.Cause) {}
