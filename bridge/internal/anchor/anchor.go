// Package anchor is the one interface through which legs use media. A media
// gateway may be on another machine, so nothing here returns a result: every
// operation completes later, on the loop, and any failure fails its context.
package anchor

import (
	"net/netip"

	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/plugin"
)

// A Gateway anchors the audio of calls.
type Gateway interface {
	NewContext(failed func(error)) Context
}

// A Context holds the terminations of one call.
type Context interface {
	AddRTP(added func(RTP))
	AddBearer(cfg BearerConfig, added func(Bearer))
	// Close frees every termination. No callback runs afterwards.
	Close()
}

// An RTP is a termination whose leg negotiates for it, in SDP.
type RTP interface {
	Local() netip.AddrPort
	Configure(media.Stream)
}

// A Bearer is a termination that negotiates for itself, in IPBCP (Q.1970 5).
// Its leg only carries the BCTP PDUs.
type Bearer interface {
	// Request starts the set-up from this end.
	Request(media.Codec)
	// Deliver takes a PDU from the peer.
	Deliver(pdu []byte)
}

// BearerConfig connects a [Bearer] to its leg.
type BearerConfig struct {
	// Codecs are those that the peer may ask for.
	Codecs []media.Codec
	// Tunnel sends a PDU to the peer.
	Tunnel      func(pdu []byte)
	Established func(media.Codec)
	Failed      func(plugin.Cause, error)
}
