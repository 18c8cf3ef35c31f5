package line

import (
	"fmt"
	"regexp"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// maxDigits bounds the keys that wait to be played to a line.
const maxDigits = 32

// A leg is a line's part in one call.
type leg struct {
	line     *line
	side     *call.Side
	called   bool
	answered bool
	conn     *connection
}

// A connection is one at the MTA. It outlives its leg until the MTA has deleted it.
type connection struct {
	callID call.ID
	id     string // "" until the MTA has created it
	rtp    anchor.RTP
	remote anchor.Remote
	mode   ncs.Mode
	codecs []media.Codec
	stale  bool // the MTA has yet to be told of mode or codecs
}

func (g *leg) ringing() bool { return g.called && !g.answered }

func (g *leg) connected() bool { return g.conn != nil && g.conn.id != "" }

// Handle implements [call.Leg].
func (g *leg) Handle(e call.Event) {
	l := g.line
	if setup, ok := e.(call.Setup); ok {
		g.ring(setup)
	}
	if l.leg != g || !g.connected() {
		return
	}
	switch e := e.(type) {
	case call.Media:
		g.choose(e.Codec)
		g.narrow()
	case call.Progress:
		var tone ncs.EventName
		if e.Alerting && !e.InBand {
			tone = ncs.RingbackTone
		}
		if tone != l.tone {
			l.play(tone)
		}
	case call.Answer:
		g.answered, g.conn.mode, g.conn.stale = true, ncs.SendRecv, true
		l.play("")
	case call.Digit:
		if l.offHook && len(l.digits) < maxDigits {
			l.digits = append(l.digits, e.Key)
			l.changed()
		}
	}
}

func (g *leg) ring(setup call.Setup) {
	switch l := g.line; {
	case l.outage.Running():
		g.side.Release(plugin.CauseSubscriberAbsent)
	case l.phase != idle || l.offHook:
		g.side.Release(plugin.CauseBusy)
	default:
		l.leg, l.phase, l.resting = g, inCall, false
		l.hurry()
		g.connect(ncs.SendRecv, anchor.Prefer(l.agent.Codecs, setup.Codecs...), ringFor(g.side.AlertInfo))
	}
}

var distinctiveRing = regexp.MustCompile(`(?i)\b(?:bellcore-dr|r)([0-7])\b`)

// ringFor reads the customary names of the distinctive rings: Bellcore-dr2, or r2.
func ringFor(alertInfo string) ncs.EventName {
	if m := distinctiveRing.FindStringSubmatch(alertInfo); m != nil {
		return ncs.EventName("r" + m[1])
	}
	return ncs.Ringing
}

// connect asks for a termination, and then for a connection to it that starts with that tone.
func (g *leg) connect(mode ncs.Mode, codecs []media.Codec, tone ncs.EventName) {
	g.side.Media.AddRTP(func(t anchor.RTP) {
		g.conn = &connection{callID: g.side.ID, rtp: t, mode: mode, codecs: codecs}
		g.line.play(tone)
	})
}

func (g *leg) callerID() ncs.Event {
	from := g.side.From
	number, national := g.line.agent.Switch.Plan.ToNational(from.Number)
	if !national {
		number = from.Number.Digits()
	}
	return ncs.NewCallerID(time.Now(), number, from.Name, from.Private)
}

// described takes the MTA's description of the connection, and reports whether it is usable.
func (g *leg) described(text []byte) bool {
	c := g.conn
	remote, err := anchor.ReadRemote(text, c.rtp, g.line.agent.Codecs)
	if err != nil {
		g.line.failCall(plugin.CauseBearerUnsupported, fmt.Errorf("the MTA's description: %w", err))
		return false
	}
	remote.Direction = sdp.SendRecv // the mode that we set decides that (7.4.1.11)
	c.remote = remote
	c.rtp.Configure(remote.Stream(remote.Choose(c.codecs...), anchor.Formats(c.codecs...)))
	return true
}

// created tells the other leg that the connection exists.
func (g *leg) created() {
	c := g.conn
	if !g.called {
		g.side.Say(call.Setup{Codecs: c.remote.Codecs()})
		return
	}
	g.choose(c.codecs...) // narrowed at the answer: a new request now could cut the caller ID short
	g.side.Say(call.Media{Codec: c.codecs[0]})
	g.side.Say(call.Progress{Alerting: true})
}

// choose settles on one codec. Some MTAs cannot take an MDCX that names more.
func (g *leg) choose(wanted ...media.Codec) {
	c := g.conn
	format := c.remote.Choose(wanted...)
	c.rtp.Configure(c.remote.Stream(format, anchor.Formats(c.codecs...)))
	c.codecs = []media.Codec{format.Codec}
}

// narrow tells the MTA of that choice, if it has several.
func (g *leg) narrow() {
	g.conn.stale = g.conn.stale || len(g.conn.remote.Usable) > 1
	g.line.changed()
}

func (g *leg) answer() {
	g.answered = true
	g.narrow()
	g.line.play("") // not every gateway stops ringing by itself
	g.side.Say(call.Answer{})
}

// Released implements [call.Leg].
func (g *leg) Released(cause plugin.Cause) {
	l := g.line
	if l.leg != g {
		return
	}
	l.leg, l.digits = nil, nil
	if g.connected() {
		l.doomed = append(l.doomed, g.conn)
	}
	switch {
	case g.ringing() || !l.offHook:
		l.enter(idle, "")
	case cause == plugin.CauseBusy:
		l.enter(finished, ncs.BusyTone)
	default:
		l.enter(finished, ncs.ReorderTone)
	}
}
