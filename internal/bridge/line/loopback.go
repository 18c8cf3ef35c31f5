package line

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// A Loopback asks for a connection on which the MTA sends back what it gets,
// and that the telephone has no part in (mode netwloop). It gives way to any call.
type Loopback struct {
	// Local is the address to give the MTA.
	Local netip.AddrPort
	// Ready gets where to send, and in which format. Failed may follow, or come in its place.
	Ready  func(netip.AddrPort, media.Format)
	Failed func(error)
}

type loopback struct {
	Loopback
	connection
	line *line
	sent bool
}

// Interface returns the relay's, towards the line's MTA.
func (h Handle) Interface() settings.Interface {
	return settings.InterfaceFor(h.l.agent.NCS.Interfaces, h.l.device.addr().Addr())
}

// Loop starts a loopback, which lasts until stop is called.
func (h Handle) Loop(cfg Loopback) (stop func(), err error) {
	l := h.l
	switch {
	case l.looped != nil:
		return nil, errors.New("the line is being tested already")
	case l.state() != plugin.LineIdle:
		return nil, fmt.Errorf("the line is %s, and a test needs it idle", l.state())
	}
	b := &loopback{Loopback: cfg, line: l, connection: connection{callID: call.IDAt(time.Now())}}
	l.looped, l.resting = b, false
	l.changed()
	return func() {
		if l.looped == b {
			l.endLoopback(nil)
		}
	}, nil
}

func (b *loopback) create() {
	l, format := b.line, media.PCMU.Format()
	for _, f := range anchor.Offer(l.codecs()) {
		if anchor.IsG711(f.Codec) {
			format = f
			break
		}
	}
	c, m := newCommand(ncs.CreateConnection), anchor.Describe(b, []media.Format{format})
	options := ncs.Options{Codecs: []string{string(format.Codec)}, Period: ncs.Exactly(m.Ptime)}
	l.declineSecurity(c, &options, &m)
	c.Params = ncs.Params{
		{Name: ncs.CallID, Value: string(b.callID)}, {Name: ncs.LocalConnectionOptions, Value: options.String()}, {Name: ncs.ConnectionMode, Value: string(ncs.NetworkLoop)},
	}
	c.SDP, b.sent = (&sdp.Session{Addr: b.Loopback.Local.Addr(), Media: []sdp.Media{m}}).Marshal(), true
	l.send(c, func(r *ncs.Response) {
		remote, err := anchor.ReadRemote(r.SDP, []media.Codec{format.Codec}, anchor.Plain(b))
		if r.Code.IsSuccess() {
			b.id = strings.Clone(r.Params.Get(ncs.ConnectionID))
		} else {
			err = refusal(r)
		}
		switch {
		case l.looped != b:
			b.doom()
		case r.Code.IsTransient():
			b.sent = false
		case err != nil:
			l.endLoopback(err)
		default:
			b.Ready(remote.AddrPort(), format)
		}
	})
}

// Local implements [anchor.Addressed].
func (b *loopback) Local() netip.AddrPort { return b.Loopback.Local }

func (b *loopback) doom() {
	if b.id != "" {
		b.line.doomed = append(b.line.doomed, &b.connection)
	}
}

// yieldLoopback ends the test of a line that is no longer idle.
func (l *line) yieldLoopback() {
	if l.looped != nil && l.state() != plugin.LineIdle {
		l.endLoopback(fmt.Errorf("the line has become %s", l.state()))
	}
}

func (l *line) endLoopback(why error) {
	b := l.looped
	if b == nil {
		return
	}
	l.looped = nil
	if b.doom(); why != nil {
		b.Failed(why)
	}
	l.changed()
}
