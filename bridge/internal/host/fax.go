package host

import (
	"errors"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/bridge/internal/call"
)

// faxTimeout is how long the other leg has to take up T.38, while the host waits for its answer.
const faxTimeout = 3 * time.Second

var errNoFax = errors.New("the other leg does not speak T.38")

// offerFax asks the other leg about an offer of T.38, and reports false if text is not one.
func (l *leg) offerFax(text []byte) bool {
	remote, params, ok := anchor.ReadFax(text, l.session.rtp)
	// T.38 goes in the clear, so an encrypted call stays on audio.
	if secure := l.session.security; !ok || !l.answered || l.fax != nil || secure.keys != nil || secure.web != nil {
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
	l.told = call.Media{}
	l.negotiated(s.describe(anchor.DescribeFax(s.rtp, reply.Params)), nil)
}
