package call

import "github.com/tandemgw/tandem/plugin"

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

func (echo) Released(plugin.Cause) {}
