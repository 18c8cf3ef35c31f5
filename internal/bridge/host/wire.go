package host

import (
	"cmp"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// maxDiversions is more than any network allows a call.
const maxDiversions = 16

func (h *Host) partyFromWire(p *contract.Party) call.Party {
	number, _ := h.Switch.Plan.Normalise(p.GetNumber()) // sip:alice has none
	return call.Party{Number: number, Name: p.GetName(), Private: p.GetPrivate()}
}

func (h *Host) requestFromWire(s *contract.Setup) (call.Request, error) {
	to, err := h.Switch.Plan.Normalise(s.GetTo())
	r := call.Request{
		From: h.partyFromWire(s.GetFrom()), To: to, AlertInfo: s.GetAlertInfo(),
		Hops: int(cmp.Or(min(s.GetHops(), call.DefaultHops), call.DefaultHops)), Origin: h, Gate: s.GetGate(),
	}
	for _, d := range s.GetDiversions()[:min(len(s.GetDiversions()), maxDiversions)] {
		r.Diversions = append(r.Diversions, call.Diversion{By: h.partyFromWire(d.GetBy()), Reason: plugin.DiversionReason(d.GetReason())})
	}
	return r, err
}

func partyToWire(p call.Party) *contract.Party {
	return &contract.Party{Number: string(p.Number), Name: p.Name, Private: p.Private}
}

func requestToWire(r call.Request, offer []byte) *contract.Setup {
	s := &contract.Setup{
		From: partyToWire(r.From), To: string(r.To), Sdp: offer, AlertInfo: r.AlertInfo, Hops: uint32(r.Hops), Account: AccountToWire(r.Account),
		Emergency: r.Emergency, Location: r.Location,
	}
	for _, d := range r.Diversions {
		s.Diversions = append(s.Diversions, &contract.Diversion{By: partyToWire(d.By), Reason: uint32(d.Reason)})
	}
	return s
}

// AccountToWire returns nil for a line with no account.
func AccountToWire(a *settings.Account) *contract.Account {
	if a == nil {
		return nil
	}
	return &contract.Account{User: a.User, Password: a.Password, MessageSummary: a.MessageSummary}
}
