// Package call is the one call model. A call joins two legs, which speak a small
// vocabulary of events and never learn what kind the other is. Everything here
// runs on the gateway's loop.
package call

import (
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// A Leg translates between one protocol and the events of a call.
type Leg interface {
	// Handle takes what the other leg said. A called leg first gets a [Setup].
	Handle(Event)
	// Released says that the call has ended, whoever ended it. It is the leg's
	// one clean-up, and comes exactly once.
	Released(plugin.Cause)
}

// A Destination is somewhere that calls go to and come from: a line, a trunk or the host.
type Destination interface {
	NewLeg(*Side) Leg
	String() string
}

// A Continuity is a destination that can start on a call before the caller's path is ready.
type Continuity interface{ TakesPendingSetup() }

// An Interworker is a destination with a say in how the host maps causes.
type Interworker interface{ UsesQ1912() bool }

// A Queuer is a destination whose messages wait in a queue of their own.
type Queuer interface{ IsBehind() bool }

// A Remote is a destination whose media may be on BIWFs.
type Remote interface{ MediaGateways() []string }

// An Event is something that one leg tells the other.
type Event interface{ isEvent() }

type (
	// Setup lists the caller's voice formats, best first. While it is Pending the
	// caller's path is not ready, and the caller says it again when it is.
	Setup struct {
		Formats []media.Format
		Pending bool
	}
	// PathReady is how a called leg that has had a pending Setup hears of that.
	PathReady struct{}
	// Media names the format that a leg has settled on. The called leg says it before any audio.
	Media struct {
		Format media.Format
		// Others are those that it could try to change to.
		Others []media.Format
		// Changed says that its peer has chosen this in the middle of the call, so the other leg should follow.
		Changed bool
	}
	// Fax asks the other leg to change to T.38, until the next Media.
	Fax struct{ Params sdp.Attributes }
	// FaxReply answers it.
	FaxReply struct {
		Accepted bool
		Params   sdp.Attributes
	}
	// Data says that a leg has heard a fax or a modem and has changed to that law of G.711, as the other should.
	Data struct{ Format media.Format }
	// Gate names the D-QoS gate that has been opened for the other leg.
	Gate struct{ ID uint32 }
	// Progress says how the call stands before it is answered. Each replaces the last.
	Progress struct{ Alerting, InBand bool }
	// Answer says that the called party has answered.
	Answer struct{}
	// Hold says that a party has held the call, or taken it back.
	Hold struct{ Held bool }
	// Suspend says that a party has left the call for a while without ending it, or is back.
	Suspend struct{ Suspended, ByNetwork bool }
	// Digit is a key press that the other leg has to signal.
	Digit media.Digit
)

func (Setup) isEvent()     {}
func (Media) isEvent()     {}
func (Fax) isEvent()       {}
func (FaxReply) isEvent()  {}
func (PathReady) isEvent() {}
func (Suspend) isEvent()   {}
func (Data) isEvent()      {}
func (Gate) isEvent()      {}
func (Progress) isEvent()  {}
func (Answer) isEvent()    {}
func (Hold) isEvent()      {}
func (Digit) isEvent()     {}

// DefaultHops is SIP's usual Max-Forwards.
const DefaultHops = 70

// A Request is who calls whom. Its numbers are normalised.
type Request struct {
	From       Party
	To         dialplan.Number
	Diversions []Diversion
	AlertInfo  string
	// Hops is how many more nodes the call may pass, in the units of Max-Forwards.
	Hops    int
	Account *settings.Account

	Origin  Destination
	Passage Passage
	// ViaHost sends the call to the host, whatever the number.
	ViaHost bool
	// Route, if not nil, is where the call goes, whatever the number.
	Route Destination
	// Refusal, if not 0, is why the call may not be made. It still gets its record and its announcement.
	Refusal plugin.Cause
	// Incomplete says that more digits of To are to come, and [Side.Complete] after them.
	Incomplete bool
	// Priority is the caller's category on a trunk.
	Priority bool
	// Gate is the D-QoS gate of the called line.
	Gate uint32

	// Emergency is set by the switch, which drops Location from any other call.
	Emergency bool
	Location  string
}

// A Party is someone in a call.
type Party struct {
	Number  dialplan.Number `json:"number"`
	Name    string          `json:"name,omitzero"`
	Private bool            `json:"private,omitzero"`
}

// A Diversion is one forwarding of a call.
type Diversion struct {
	By     Party
	Reason plugin.DiversionReason
}
