package call

import "github.com/tandemgw/tandem/internal/trace"

// A Claimant is a leg that has signalling of its own.
type Claimant interface {
	// Claim says which messages are the leg's. It is called when the leg is given its
	// trace, even for a call that is refused. It may be called again at any time.
	Claim(*trace.Leg)
}

func claim(leg Leg, t *trace.Leg) {
	if c, ok := leg.(Claimant); ok {
		c.Claim(t)
	}
}
