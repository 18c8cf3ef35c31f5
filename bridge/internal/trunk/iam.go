package trunk

import (
	"errors"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/plugin"
)

// One step of the hop counter is two of Max-Forwards. Rounding down means that
// the count never grows around a loop.
const (
	hopFactor     = 2
	maxHopCounter = 0x1f
)

// addressing returns the parameters of an IAM that say who calls whom.
func (t *Trunk) addressing(r call.Request) ([]bicc.Param, error) {
	called, err := t.number(call.Party{Number: r.To}).Param(bicc.CalledNumber)
	if err != nil {
		return nil, errors.Join(plugin.CauseInvalidNumber, err)
	}
	hops := min(r.Hops/hopFactor, maxHopCounter)
	if hops <= 0 {
		return nil, errors.Join(plugin.CauseRoutingError, call.ErrLoop)
	}
	params := []bicc.Param{called, {Code: bicc.HopCounter, Value: []byte{byte(hops)}}}
	add := func(code bicc.ParamCode, p call.Party) {
		if param, err := t.number(p).Param(code); err == nil && p.Number != "" {
			params = append(params, param)
		}
	}
	add(bicc.CallingNumber, r.From)
	if number, err := t.Switch.Plan.Normalise(r.Location); err == nil {
		add(bicc.LocationNumber, call.Party{Number: number})
	}
	if n := len(r.Diversions); n > 0 {
		first, last := r.Diversions[0], r.Diversions[n-1]
		add(bicc.OriginalCalledNumber, first.By)
		add(bicc.RedirectingNumber, last.By)
		original := first.Reason
		if original > plugin.DivertedAlways { // that field has no code for the others
			original = plugin.DivertedUnknown
		}
		params = append(params, bicc.Redirection{Count: n, OriginalReason: uint8(original), Reason: uint8(last.Reason), Restricted: last.By.Private}.Param())
	}
	return params, nil
}

func (t *Trunk) number(p call.Party) bicc.Number {
	n := bicc.Number{Nature: bicc.UnknownNature, Digits: p.Number.Digits()}
	if digits, ok := t.Switch.Plan.ToNational(p.Number); ok {
		n.Nature, n.Digits = bicc.National, digits
	} else if p.Number.IsGlobal() {
		n.Nature = bicc.International
	}
	if p.Private {
		n.Presentation = bicc.Restricted
	}
	return n
}

// request reads who calls whom. A number that is missing or unreadable is left empty.
func (t *Trunk) request(iam *bicc.Message) call.Request {
	r := call.Request{
		From: t.party(iam.Get(bicc.CallingNumber)), To: t.party(iam.Get(bicc.CalledNumber)).Number,
		Hops: call.DefaultHops, Origin: t, ViaHost: t.ViaHost,
	}
	if counter := iam.Get(bicc.HopCounter); len(counter) > 0 {
		r.Hops = int(counter[0]&maxHopCounter) * hopFactor
	}
	redirection := iam.Redirection()
	if redirection.Count > 1 {
		r.Diversions = []call.Diversion{{By: t.party(iam.Get(bicc.OriginalCalledNumber)), Reason: plugin.DiversionReason(redirection.OriginalReason)}}
	}
	if redirection.Count > 0 {
		r.Diversions = append(r.Diversions, call.Diversion{By: t.party(iam.Get(bicc.RedirectingNumber)), Reason: plugin.DiversionReason(redirection.Reason)})
	}
	for i := range r.Diversions {
		r.Diversions[i].By.Private = r.Diversions[i].By.Private || redirection.Restricted
	}
	return r
}

func (t *Trunk) party(value []byte) call.Party {
	n, _ := bicc.ParseNumber(value)
	p := call.Party{Private: n.Presentation == bicc.Restricted}
	digits, err := dialplan.Parse(n.Digits)
	switch plan := t.Switch.Plan; {
	case err != nil:
	case n.Nature == bicc.International:
		p.Number = "+" + digits
	case n.Nature == bicc.National && len(digits) >= plan.LocalLength: // switches mark 112 as national too
		p.Number = plan.FromNational(digits)
	default:
		p.Number, _ = plan.Normalise(n.Digits)
	}
	return p
}
