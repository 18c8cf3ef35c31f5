package plugin

import (
	"net/netip"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/contract"
)

// A Setup describes a new call. A number with a leading + is an E.164 number;
// any other is read by the gateway's dial plan.
type Setup struct {
	From Party
	To   string
	// SDP is the offer. [Gateway.Dial] may leave it out: the gateway then makes
	// the offer in its [Answer], and the host replies with [Call.Agree].
	SDP []byte
	// Diversions lists who forwarded the call on its way here, the first first.
	Diversions []Diversion
	// AlertInfo picks a line's ring, as SIP's Alert-Info does.
	AlertInfo string
	// Hops is how many more nodes the call may pass, as SIP's Max-Forwards. Zero means 70.
	Hops int
	// Peer is the address that the caller's signalling comes from. With the setting
	// [media] latch, its audio may come from there too.
	Peer netip.Addr
	// Account is set on an accepted call whose caller is a line that has one.
	Account *Account
	// Gate is the id of a D-QoS gate (ITU-T J.162 Annex B) that the host has had
	// opened for the line that it dials. Zero means none. See also [Call.SetGate].
	Gate uint32
	// Emergency is set on an accepted call to an emergency number, and Location
	// then says where the caller is, if the line's settings do.
	Emergency bool
	Location  string
	// SIPCallID, in [Gateway.Dial], does what [Call.TraceDialog] does, even if the call is refused.
	SIPCallID string
	// Node, on an accepted call, is the SIP address of another node of the gateway's cluster. The
	// call is to go there and nowhere else, with Pass, which that node's host gives to [Gateway.Dial].
	// A pass is signed, and stands for all of the setup but SDP and Peer.
	Node netip.AddrPort
	Pass string
}

// A Party is someone in a call.
type Party struct {
	// Number and Name are empty when they are not known.
	Number, Name string
	// Private means that they must not be shown to the called party.
	Private bool
}

// A Diversion is one forwarding of a call.
type Diversion struct {
	By     Party
	Reason DiversionReason
}

// A DiversionReason says why a call was forwarded.
type DiversionReason uint8

// The reasons, with their values in ITU-T Q.763.
const (
	DivertedUnknown       DiversionReason = 0
	DivertedOnBusy        DiversionReason = 1
	DivertedOnNoAnswer    DiversionReason = 2
	DivertedAlways        DiversionReason = 3
	DivertedByDeflection  DiversionReason = 4
	DivertedOnUnreachable DiversionReason = 6
)

// An Event is news of a call from its far side: a [Progress], an [Answer], a
// [Hold], a [Reoffer] or a [Digit]. Later versions may add kinds, which a host can ignore.
type Event interface{ isEvent() }

// A Progress says how a call stands before it is answered. Each replaces the last.
type Progress struct {
	// Alerting means that the called party's telephone rings.
	Alerting bool
	// EarlyMedia means that there are tones or announcements to hear.
	EarlyMedia bool
	// SDP is the answer to the call's offer, if it is needed already.
	SDP []byte
}

// An Answer says that the called party has answered.
type Answer struct {
	// SDP is the answer to the call's offer, or an offer if there has been none.
	SDP []byte
}

// A Hold says that the far party has held the call, or taken it back. The next
// [Call.RequestOffer] shows it in the stream's direction.
type Hold struct{ Held bool }

// A Reoffer says that the gateway wants to change the audio, as for a fax. The host
// gets the offer from [Call.RequestOffer], and passes the outcome to [Call.Agree].
type Reoffer struct{}

// A Digit is a key press that is signalled, and is not in the audio.
type Digit struct {
	// Key is one of 0123456789*#ABCD.
	Key byte
	// Duration is zero when it is not known.
	Duration time.Duration
}

func (Progress) isEvent() {}
func (Answer) isEvent()   {}
func (Hold) isEvent()     {}
func (Reoffer) isEvent()  {}
func (Digit) isEvent()    {}

// text mends what a peer sent, since the contract takes only valid UTF-8.
func text(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }

func (p Party) toWire() *contract.Party {
	return &contract.Party{Number: text(p.Number), Name: text(p.Name), Private: p.Private}
}

func partyFromWire(p *contract.Party) Party { return Party{p.GetNumber(), p.GetName(), p.GetPrivate()} }

func (s Setup) toWire() *contract.Setup {
	out := &contract.Setup{From: s.From.toWire(), To: text(s.To), Sdp: s.SDP, AlertInfo: text(s.AlertInfo), Hops: uint32(max(s.Hops, 0)), Gate: s.Gate}
	out.SipCallId, out.Pass = []byte(s.SIPCallID), text(s.Pass)
	if s.Peer.IsValid() {
		out.Peer = s.Peer.String()
	}
	for _, d := range s.Diversions {
		out.Diversions = append(out.Diversions, &contract.Diversion{By: d.By.toWire(), Reason: uint32(d.Reason)})
	}
	return out
}

func setupFromWire(s *contract.Setup) Setup {
	out := Setup{
		From: partyFromWire(s.GetFrom()), To: s.GetTo(), SDP: s.GetSdp(), AlertInfo: s.GetAlertInfo(),
		Hops: int(s.GetHops()), Account: accountFromWire(s.GetAccount()), Emergency: s.GetEmergency(), Location: s.GetLocation(),
		Pass: s.GetPass(),
	}
	out.Node, _ = netip.ParseAddrPort(s.GetNode())
	for _, d := range s.GetDiversions() {
		out.Diversions = append(out.Diversions, Diversion{partyFromWire(d.GetBy()), DiversionReason(d.GetReason())})
	}
	return out
}
