// Package anchor is the one interface through which legs use media. A media
// gateway may be on another machine, so every operation completes later, on the
// loop, and any failure fails its context.
package anchor

import (
	"net/netip"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/plugin"
)

// A Gateway anchors the audio of calls.
type Gateway interface {
	NewContext(failed func(error)) Context
}

// A Context holds the terminations of one call.
type Context interface {
	// NewPlace makes room for one leg. signal gets each key from that leg's peer
	// which the other leg has to pass on by signalling.
	NewPlace(signal func(media.Digit)) Place
	// Move takes in a place from another context of the same gateway. Three or more are mixed.
	Move(Place)
	// Prioritise lets the call use the ports that are kept for emergencies.
	Prioritise()
}

// A Place is one leg's termination, once it has added one.
type Place interface {
	// AddRTP adds a termination in this process.
	AddRTP(at settings.Interface, added func(RTP))
	// AddPlainRTP may add it on a gateway instead, where it can carry only plain RTP.
	AddPlainRTP(at settings.Interface, where Placement, added func(RTP))
	AddBearer(cfg BearerConfig, added func(Bearer))
	// Play sends the leg's peer a sound in place of the call's audio. nil stops it.
	Play(sound *media.Sound, repeat bool)
	// Press passes on a key that the leg's peer has signalled.
	Press(media.Digit)
	// Isolate stops or restores the audio between two places, until either moves.
	Isolate(from Place, isolated bool)
	// Echo sends the leg's peer its own audio from now on.
	Echo()
	// Measure reports how the audio has fared. It may be called after Close too.
	Measure(report func(media.Quality))
	// Close frees the termination. No other callback runs afterwards.
	Close()

	// Save reports false if the termination could not be resumed as it is now.
	Save() (Saved, bool)
	// ResumeRTP and ResumeBearer take up the termination that an earlier process saved, and do so at once.
	ResumeRTP(Saved, Placement) (RTP, error)
	ResumeBearer(Saved, BearerConfig) (Bearer, error)
	// Abandon leaves the termination to the next process. The loop is about to stop.
	Abandon()
}

// A Placement says where a call's media is to be.
type Placement struct {
	// Gateways are the BIWFs of the call's trunk. With none, it is in this process.
	Gateways  []string
	Emergency bool
	// Trace gets what is said to a BIWF about it.
	Trace *trace.Leg
}

// An Addressed has an address to give a peer for its audio.
type Addressed interface {
	Local() netip.AddrPort
}

// An RTP is a termination whose leg negotiates for it, in SDP.
type RTP interface {
	Addressed
	Configure(media.Stream)
	// IsPlain reports whether it lacks SRTP and WebRTC.
	IsPlain() bool
	// AnswerWebRTC returns at once, since WebRTC always ends in this process.
	AnswerWebRTC(remote media.WebRTC, formats []media.Format) (media.WebRTC, error)
}

// A Bearer is a termination that negotiates for itself, in IPBCP (Q.1970 5).
// Its leg only carries the BCTP PDUs.
type Bearer interface {
	// Request starts the set-up from this end. After a Failed with [ipbcp.ErrRejected] it may start another.
	Request(media.Format)
	// Modify changes the codec of an established bearer. One call of Modified or of Failed follows.
	Modify(media.Format)
	// Select names the codec that call control has agreed on, which IPBCP cannot
	// name for Nb UP. An established Nb UP bearer changes to it, and calls Modified.
	Select(media.Format)
	// Framed reports whether an established bearer is in Nb UP.
	Framed() bool
	// Deliver takes a PDU from the peer.
	Deliver(pdu []byte)
}

// BearerConfig connects a [Bearer] to its leg.
type BearerConfig struct {
	*settings.Bearer
	Where Placement
	// Calling is true at the end that sent the IAM, which initialises Nb UP.
	Calling bool
	// Tunnel sends a PDU to the peer.
	Tunnel      func(pdu []byte)
	Established func(media.Format)
	// Modified gets the format in use after a change from either end, or after ours was refused.
	Modified func(media.Format)
	Failed   func(plugin.Cause, error)
}
