package trunk

import (
	"errors"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

// One step of the hop counter is two of Max-Forwards. Rounding down means that
// the count never grows around a loop.
const (
	hopFactor     = 2
	maxHopCounter = 0x1f
)

// iam returns the parameters that say who calls whom, and for what.
func (t *Trunk) iam(r call.Request, first media.Codec, expectsCOT bool) ([]bicc.Param, error) {
	to := t.number(call.Party{Number: r.To})
	if !r.Emergency { // a trunk's rules for ordinary numbers must not garble 112
		to.Digits = t.Outgoing.Apply(to.Digits)
	}
	to.Complete = t.Overlap
	called, err := to.Param(bicc.CalledNumber)
	if err != nil || to.Digits == "" {
		return nil, errors.Join(plugin.CauseInvalidNumber, err)
	}
	hops := min(r.Hops/hopFactor, maxHopCounter)
	if hops <= 0 {
		return nil, errors.Join(plugin.CauseRoutingError, call.ErrLoop)
	}
	indicators := bicc.SpeechCall()
	if indicators.ExpectsCOT = expectsCOT; r.Emergency || r.Priority {
		indicators.Category = bicc.Priority
	}
	if first == media.ClearMode {
		indicators.Medium = bicc.Unrestricted
	}
	params := append(indicators.Params(), called, bicc.Param{Code: bicc.HopCounter, Value: []byte{byte(hops)}})
	if t.NbUP && anchor.IsG711(first) { // IPBCP names only the framing
		params = append(params, bicc.Law(anchor.BICCCodec(first.Format()).Type))
	}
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
		params = append(params, bicc.Redirection{
			Count: n, OriginalReason: bicc.RedirectingReason(original), Reason: bicc.RedirectingReason(last.Reason), Restricted: last.By.Private,
		}.Param())
	}
	return params, nil
}

func (t *Trunk) number(p call.Party) bicc.Number {
	n := bicc.Number{Nature: bicc.UnknownNature, Digits: p.Number.Digits()}
	if digits, ok := t.Switch.Plan.ToNational(p.Number); ok && (!t.AlwaysInternational || !p.Number.IsGlobal()) {
		n.Nature, n.Digits = bicc.National, digits
	} else if p.Number.IsGlobal() {
		n.Nature = bicc.International
	}
	if p.Private {
		n.Presentation = bicc.Restricted
	}
	return n
}

// request reads who calls, and how the call has come here. A number that is missing or unreadable is left empty.
func (t *Trunk) request(iam *bicc.Message) call.Request {
	r := call.Request{
		From: t.party(iam.Get(bicc.CallingNumber)), Priority: iam.Indicators().Category == bicc.Priority,
		Hops: call.DefaultHops, Origin: t, ViaHost: t.ViaHost,
	}
	if given, ok := iam.AdditionalCallingNumber(); ok && r.From.Number == "" {
		r.From = call.Party{Number: t.normalise(given), Private: r.From.Private || given.Presentation == bicc.Restricted}
	}
	r.Location = string(t.party(iam.Get(bicc.LocationNumber)).Number)
	if counter := iam.Get(bicc.HopCounter); len(counter) > 0 {
		r.Hops = int(counter[0]&maxHopCounter) * hopFactor
	}
	redirection := iam.Redirection()
	if redirection.Count > 1 {
		r.Diversions = []call.Diversion{{By: t.party(iam.Get(bicc.OriginalCalledNumber)), Reason: plugin.DiversionReason(redirection.OriginalReason)}}
	}
	if redirection.Count > 0 {
		by := iam.Get(bicc.RedirectingNumber)
		if by == nil && redirection.Count == 1 { // the two are the same, so one may be left out
			by = iam.Get(bicc.OriginalCalledNumber)
		}
		r.Diversions = append(r.Diversions, call.Diversion{By: t.party(by), Reason: plugin.DiversionReason(redirection.Reason)})
	}
	for i := range r.Diversions {
		r.Diversions[i].By.Private = r.Diversions[i].By.Private || redirection.Restricted
	}
	return r
}

func (t *Trunk) party(value []byte) call.Party {
	n, _ := bicc.ParseNumber(value)
	return call.Party{Number: t.normalise(n), Private: n.Presentation == bicc.Restricted}
}

func (t *Trunk) calledNumber(n bicc.Number) dialplan.Number {
	if number := t.normalise(n); t.Switch.IsEmergency(number) {
		return number
	}
	n.Digits = t.Incoming.Apply(n.Digits)
	return t.normalise(n)
}

func (t *Trunk) normalise(n bicc.Number) (number dialplan.Number) {
	digits, err := dialplan.Parse(n.Digits)
	switch plan := t.Switch.Plan; {
	case err != nil:
	case n.Nature == bicc.International:
		number = "+" + digits
	case n.Nature == bicc.National && len(digits) >= plan.LocalLength: // switches mark 112 as national too
		number = plan.FromNational(digits)
	default:
		number, _ = plan.Normalise(n.Digits)
	}
	return number
}
