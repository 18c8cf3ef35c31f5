package trunk

import "github.com/tandemgw/tandem/internal/trace"

// Claim implements [call.Claimant].
func (l *leg) Claim(t *trace.Leg) {
	if l.circuit != nil {
		l.trunk.route.Claim(t, uint32(l.circuit.CIC()))
	}
}
