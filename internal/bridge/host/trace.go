package host

import "github.com/tandemgw/tandem/internal/trace"

// Claim implements [call.Claimant]. The host names any other dialogs later, by the id that opened gave it.
func (l *leg) Claim(t *trace.Leg) {
	if l.dialog != "" {
		t.Claim(trace.Dialog(l.dialog))
	}
}
