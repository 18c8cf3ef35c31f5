package anchor

import (
	"errors"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
)

// Saved is a place as the journal keeps it. One on a BIWF has Local too if it is linked to the relay.
type Saved struct {
	Local  *SavedLocal  `json:"local,omitzero"`
	Remote *SavedRemote `json:"remote,omitzero"`
}

// SavedLocal is a termination of the relay.
type SavedLocal struct {
	Addr       netip.AddrPort `json:"addr"`
	Advertised netip.Addr     `json:"advertised,omitzero"`
	Stream     savedStream    `json:"stream"`
	Position   media.Position `json:"position"`
	Bearer     *savedBearer   `json:"bearer,omitzero"`
}

type savedStream struct {
	Remote       netip.AddrPort    `json:"remote,omitzero"`
	RTCP         netip.AddrPort    `json:"rtcp,omitzero"`
	Latch        netip.Addr        `json:"latch,omitzero"`
	Receive      []media.Format    `json:"receive,omitempty"`
	Send         []media.Format    `json:"send,omitempty"`
	Ptime        time.Duration     `json:"ptime,omitzero"`
	Loopback     bool              `json:"loopback,omitzero"`
	SignalDigits bool              `json:"signal_digits,omitzero"`
	OnDigit      func(media.Digit) `json:"-"`
	SRTP         *media.SRTP       `json:"srtp,omitzero"`
	NbUP         *media.NbUP       `json:"nbup,omitzero"`
	UDPTL        bool              `json:"udptl,omitzero"`
}

type savedBearer struct {
	IPBCP     ipbcp.Snapshot `json:"ipbcp"`
	Selected  media.Format   `json:"selected"`
	Format    media.Format   `json:"format"`
	Initiates bool           `json:"initiates,omitzero"`
}

// SavedRemote is a termination on a BIWF, which goes on without us.
type SavedRemote struct {
	Gateway string `json:"gateway"`
	// Peer and Version are how the BIWF was last spoken to.
	Peer    netip.AddrPort `json:"peer,omitzero"`
	Version int            `json:"version,omitzero"`
	Context uint32         `json:"context"`

	ID      string         `json:"id"`
	Formats []media.Format `json:"formats"`
	// Addr is that of a plain RTP termination, and the next two are of a bearer.
	Addr     netip.AddrPort `json:"addr,omitzero"`
	Selected media.Format   `json:"selected,omitzero"`
	Framed   bool           `json:"framed,omitzero"`
	Detects  bool           `json:"detects,omitzero"`
	Rings    bool           `json:"rings,omitzero"`

	LinkID   string         `json:"link_id,omitzero"`
	LinkAddr netip.AddrPort `json:"link_addr,omitzero"`
	Shares   bool           `json:"shares,omitzero"`
}

var errNotLocal = errors.New("its media was on a gateway, and there is no [controller]")

func (p *localPlace) Save() (Saved, bool) {
	if p.termination == nil { // as in an echo test
		return Saved{}, true
	}
	position, ok := p.termination.Position()
	s := &SavedLocal{Addr: p.termination.Local(), Advertised: p.advertised, Stream: savedStream(p.stream), Position: position}
	if b := p.bearer; b != nil {
		snapshot, settled := b.ipbcp.Snapshot()
		s.Bearer, ok = &savedBearer{snapshot, b.selected, b.format, b.initiates}, ok && settled
	}
	return Saved{Local: s}, ok
}

func (p *localPlace) ResumeRTP(saved Saved, _ Placement) (_ RTP, err error) {
	s := saved.Local
	if s == nil || saved.Remote != nil {
		return nil, errNotLocal
	}
	p.advertised, p.echoes = s.Advertised, s.Stream.Loopback
	p.termination, err = p.context.Resume(s.Addr, p.adopt(media.Stream(s.Stream)), s.Position)
	return p, err
}

func (p *localPlace) ResumeBearer(saved Saved, cfg BearerConfig) (Bearer, error) {
	if _, err := p.ResumeRTP(saved, cfg.Where); err != nil {
		return nil, err
	}
	s := saved.Local.Bearer
	p.bearer = &localBearer{place: p, cfg: cfg, selected: s.Selected, format: s.Format}
	p.bearer.open()
	p.bearer.ipbcp.Restore(s.IPBCP)
	p.bearer.remote, p.bearer.initiates = s.IPBCP.Remote, s.Initiates
	return p.bearer, nil
}

func (p *localPlace) Abandon() {
	if p.termination != nil {
		p.termination.Detach()
	}
}

// A SavedDescription is a [Remote] as the journal keeps it.
type SavedDescription struct {
	Text   string         `json:"sdp"`
	Index  int            `json:"index,omitzero"`
	Voice  []media.Format `json:"voice,omitempty"`
	Beside []media.Format `json:"beside,omitempty"`
}

// Save returns the description for the journal.
func (r Remote) Save() SavedDescription { return SavedDescription{r.text, r.Index, r.Voice, r.Beside} }

// Remote reads it again. It is zero if there was none.
func (s SavedDescription) Remote() Remote {
	session, err := sdp.Parse([]byte(s.Text))
	if err != nil || s.Index >= len(session.Media) {
		return Remote{}
	}
	return Remote{Media: session.Media[s.Index], Session: session, Index: s.Index, Voice: s.Voice, Beside: s.Beside, text: s.Text}
}
