package line

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// maxRemakes is how often an emergency call gets a new connection for one that the MTA has lost or refused.
const maxRemakes = 3

// A connection is one at the MTA. It outlives its leg until the MTA has deleted it.
type connection struct {
	leg     *leg
	callID  call.ID
	id      string // "" until the MTA has created it
	rtp     anchor.RTP
	mode    ncs.Mode
	formats []media.Format // what we ask for
	fax     *call.Fax      // or else this
	stale   bool           // the MTA has yet to be told of those
	remakes int

	remote     anchor.Remote
	remoteMode ncs.Mode       // the last that it took
	capable    []media.Format // what it took up at first
	t38        t38State
}

// connect asks for a termination. step then creates a connection to it.
func (g *leg) connect(formats []media.Format) {
	l := g.line
	g.side.Media.AddRTP(settings.InterfaceFor(l.agent.NCS.Interfaces, l.device.addr().Addr()), func(t anchor.RTP) {
		g.conn = &connection{leg: g, callID: g.side.ID, rtp: t, formats: formats}
		l.changed()
	})
}

func (c *connection) command(verb ncs.Verb) *command {
	cmd := newCommand(verb)
	cmd.Params.Add(ncs.CallID, string(c.callID))
	if c.id != "" {
		cmd.Params.Add(ncs.ConnectionID, c.id)
	}
	if verb != ncs.DeleteConnection {
		c.stale = false
		c.describe(cmd)
	}
	return cmd
}

func (c *connection) create() {
	g := c.leg
	l := g.line
	c.remoteMode = c.mode
	l.sendWithRequest(c.command(ncs.CreateConnection), g, func(r *ncs.Response) {
		switch c.id = strings.Clone(r.Params.Get(ncs.ConnectionID)); {
		case r.Code.IsTransient():
			if c.id = ""; l.refusals > 0 { // so it is no passing shortage
				g.displaceOther()
			}
		case !r.Code.IsSuccess():
			if c.id = ""; !c.makeRoom() {
				g.refused(r)
			}
		case c.id == "":
			l.suspect = true
			g.fail(plugin.CauseTemporaryFailure, errors.New("the MTA gave its connection no id"))
		case !g.attached(): // the call ended meanwhile
			l.doomed = append(l.doomed, c)
		case c.described(r.SDP) && c.capable == nil:
			c.created()
		}
	})
}

// makeRoom reports whether a connection that was refused is to be asked for again,
// once the line's other call and any forgotten connection have gone.
func (c *connection) makeRoom() bool {
	g, l := c.leg, c.leg.line
	if !g.attached() || !c.remake() {
		return false
	}
	l.suspect = true
	g.displaceOther()
	return true
}

// displaceOther releases the line's other call, if this is an emergency one and that is not.
func (g *leg) displaceOther() {
	if l := g.line; g == l.active && g.side.Emergency && l.other != nil && !l.other.side.Emergency {
		l.other.release(plugin.CauseResourceUnavailable)
	}
}

// created tells the other leg that the connection exists.
func (c *connection) created() {
	g := c.leg
	if c.capable = c.remote.Voice; declaresT38(c.remote) {
		c.t38 = t38Possible
	}
	if !g.called {
		g.side.Say(call.Setup{Formats: c.capable})
		return
	}
	c.choose(c.formats...) // narrowed at the answer: a new request now could cut the caller ID short
	if g.side.Say(call.Media{Format: c.formats[0]}); g.pickedUp {
		g.answer()
	}
}

func (c *connection) modify() {
	g := c.leg
	fax, formats, mode := c.fax, c.formats, c.mode
	g.line.sendWithRequest(c.command(ncs.ModifyConnection), nil, func(r *ncs.Response) {
		switch {
		case !g.attached():
		case r.Code == ncs.CodeUnknownConnection:
			c.lost(refusal(r))
		case r.Code.IsTransient() || fax != c.fax || !slices.Equal(formats, c.formats):
			c.stale = true // or what we want has changed since
		case fax != nil:
			g.faxAnswered(r)
		case r.Code.IsSuccess():
			if r.SDP != nil {
				c.described(r.SDP)
			}
		case mode == c.remoteMode || mode == ncs.Inactive: // the audio is as good as it was
		case c.makeRoom():
			c.id = "" // the audit finds it, and has it deleted
		default:
			g.refused(r)
		}
		if r.Code.IsSuccess() {
			c.remoteMode = mode
		}
	})
}

// refused ends the call, unless the command is worth sending again.
func (g *leg) refused(r *ncs.Response) {
	if r.Code.IsTransient() {
		return
	}
	cause := plugin.CauseTemporaryFailure
	switch {
	case g == g.line.other && !g.answered: // it has no room for a call that waits
		cause = plugin.CauseBusy
	case r.Code == ncs.CodeCodecFailure || r.Code == ncs.CodeUnsupportedOptions || r.Code == ncs.CodeUnsupportedDescriptor:
		cause = plugin.CauseBearerUnsupported
	case r.Code == ncs.CodeUnknownEndpoint || r.Code == ncs.CodeNotReady || r.Code == ncs.CodeRestarting:
		cause = plugin.CauseSubscriberAbsent
	case r.Code == ncs.CodeNoBandwidth:
		cause = plugin.CauseResourceUnavailable
	default:
		g.line.suspect = true // a forgotten connection may be using up the MTA's resources
	}
	g.fail(cause, refusal(r))
}

func refusal(r *ncs.Response) error { return fmt.Errorf("the MTA answered %d %q", r.Code, r.Comment) }

// lost handles a connection that the MTA no longer has.
func (c *connection) lost(why error) {
	if c.id = ""; !c.remake() {
		c.leg.fail(plugin.CauseTemporaryFailure, why)
	}
}

// remake reports whether the call is an emergency one that may have another connection.
func (c *connection) remake() bool {
	if !c.leg.side.Emergency || c.remakes == maxRemakes {
		return false
	}
	c.remakes++
	c.leg.gate = 0 // its reservation may be what has failed
	return true
}

func (l *line) deleteDoomed() {
	c := l.doomed[0]
	l.doomed = l.doomed[1:]
	l.send(c.command(ncs.DeleteConnection), func(r *ncs.Response) {
		l.suspect = l.suspect || !r.Code.IsSuccess() && r.Code != ncs.CodeUnknownConnection
		c.keepCounters(r.Params)
	})
}

// connectionDeleted handles a DLCX from the MTA (6.3.6).
func (l *line) connectionDeleted(params ncs.Params) {
	id := params.Get(ncs.ConnectionID)
	for _, g := range l.legs() {
		if g.connected() && strings.EqualFold(g.conn.id, id) {
			g.conn.keepCounters(params)
			g.conn.lost(fmt.Errorf("the MTA has deleted the connection, with the reason %.60q", params.Get(ncs.ReasonCode)))
		}
	}
	l.auditDue = l.auditDue || id == ""
}

// keepCounters takes a copy, so that a record does not keep the whole message alive.
func (c *connection) keepCounters(params ncs.Params) {
	const longest = 256
	if c.leg == nil { // a loopback's
		return
	}
	defer c.leg.side.Amend()
	counters, kept := params.Get(ncs.ConnectionParameters), c.leg.side.Kept
	kept.Counters = cmp.Or(strings.Clone(counters[:min(len(counters), longest)]), kept.Counters)
}
