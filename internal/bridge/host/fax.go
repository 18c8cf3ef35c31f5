package host

import (
	"errors"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
)

// faxTimeout is how long the other leg has to take up T.38, while the host waits for its answer.
const faxTimeout = 3 * time.Second

var errNoFax = errors.New("the other leg does not speak T.38")

// mayFax keeps an encrypted call on audio, since T.38 goes in the clear.
func (l *leg) mayFax() bool {
	return l.answered && l.fax == nil && l.session.security.keys == nil && l.session.security.web == nil
}

// offerFax asks the other leg about an offer of T.38, and reports false if text is not one.
func (l *leg) offerFax(text []byte) bool {
	remote, params, ok := anchor.ReadFax(text, l.session.rtp)
	if !ok || !l.mayFax() {
		return false
	}
	l.fax = &remote
	l.side.Say(call.Fax{Params: params})
	l.timer.Start(l.host.Loop.After, faxTimeout, func() { l.faxReplied(call.FaxReply{}) })
	return true
}

func (l *leg) faxReplied(reply call.FaxReply) {
	remote, s := l.fax, &l.session
	if remote == nil {
		return
	}
	l.fax = nil
	l.timer.Stop()
	if !reply.Accepted {
		if !s.remote.IsFax() {
			l.side.Say(call.Media{Format: s.format}) // in case it has only been slow
		}
		l.negotiated(nil, errNoFax)
		return
	}
	s.carryFax(*remote)
	l.told = media.Format{}
	l.negotiated(s.describe(anchor.DescribeFax(s.rtp, reply.Params)), nil)
}

// proposeFax offers the peer T.38 for the other leg.
func (l *leg) proposeFax(fax call.Fax) {
	switch {
	case l.fax != nil || l.session.remote.IsFax(): // the peer has asked for it already
	case !l.mayFax():
		l.side.Say(call.FaxReply{})
	default:
		l.session.proposedFax = &fax
		l.reoffer()
	}
}

// proposeG711 offers the peer only G.711, unless it is using that.
func (l *leg) proposeG711(data call.Data) {
	s := &l.session
	s.theirs, s.others = []media.Format{data.Format}, nil
	if l.answered && l.fax == nil && (s.remote.IsFax() || !anchor.IsG711(s.format.Codec)) {
		s.proposedG711 = true
		l.reoffer()
	}
}

// reoffered takes the answer to the leg's own offer. An empty one is a refusal.
func (l *leg) reoffered(answer []byte) (err error) {
	s := &l.session
	switch {
	case s.proposedFax != nil:
		remote, params, ok := anchor.ReadFax(answer, s.rtp)
		if s.proposedFax = nil; ok {
			s.carryFax(remote)
			l.told = media.Format{}
		} else if len(answer) > 0 { // it has declined the only stream, so the audio must be offered again
			s.proposedG711 = true
			l.reoffer()
		}
		l.side.Say(call.FaxReply{Accepted: ok, Params: params})
	case len(answer) > 0:
		err = l.agree(answer)
	case !s.agreed():
		err = errors.New("there is no answer")
	case s.proposedG711 || s.following:
		s.proposedG711, l.told = false, media.Format{}
		l.tell(false) // the other leg may have to go back
	}
	s.following = false
	return err
}
