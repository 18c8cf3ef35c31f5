package line

import (
	"fmt"
	"regexp"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/settings"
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
	callID  call.ID
	kept    *call.LegRecord
	id      string // "" until the MTA has created it
	rtp     anchor.RTP
	mode    ncs.Mode
	formats []media.Format // what we ask for
	fax     *call.Fax      // or else this
	stale   bool           // the MTA has yet to be told of those

	remote            anchor.Remote
	capable           []media.Format // what it took up at first
	speaksT38, faxing bool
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
		// Once the call is up, converting is better than a gap while the MTA changes codec.
		if c := g.conn; !g.answered && !g.called || c.fax != nil || !c.formats[0].Codec.Meets(e.Format.Codec) {
			c.stale, c.fax, c.faxing = c.stale || c.fax != nil, nil, false
			g.choose(e.Format)
			g.narrow()
		}
	case call.Fax:
		g.askForFax(e)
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
	formats := anchor.Offer(g.line.agent.Codecs, setup.Formats...)
	switch l := g.line; {
	case formats == nil:
		g.side.Release(plugin.CauseBearerUnsupported)
	case l.outage.Running():
		g.side.Release(plugin.CauseSubscriberAbsent)
	case l.phase != idle || l.offHook:
		g.side.Release(plugin.CauseBusy)
	default:
		l.leg, l.phase, l.resting = g, inCall, false
		l.hurry()
		g.connect(ncs.SendRecv, formats, ringFor(g.side.AlertInfo))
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
func (g *leg) connect(mode ncs.Mode, formats []media.Format, tone ncs.EventName) {
	g.side.Media.AddRTP(settings.InterfaceFor(g.line.agent.NCS.Interfaces, g.line.addr.Addr()), func(t anchor.RTP) {
		g.conn = &connection{callID: g.side.ID, kept: g.side.Kept, rtp: t, mode: mode, formats: formats}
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
	var asked []media.Codec
	for _, f := range c.formats {
		asked = append(asked, f.Codec)
	}
	remote, err := anchor.ReadRemote(text, asked, anchor.Plain(c.rtp))
	if err != nil {
		g.line.failCall(plugin.CauseBearerUnsupported, fmt.Errorf("the MTA's description: %w", err))
		return false
	}
	remote.Direction = sdp.SendRecv // the mode that we set decides that (7.4.1.11)
	remote.Beside = nil             // we asked for none, so its digits are in band
	c.remote = remote
	c.configure()
	return true
}

func (c *connection) configure() {
	format, ok := anchor.Choose(c.remote.Voice, c.formats...)
	if !ok || !anchor.Has(c.formats, format.Codec) { // the MTA has yet to follow
		format = c.formats[0]
	}
	c.rtp.Configure(c.remote.Stream([]media.Format{format}, c.formats))
}

// created tells the other leg that the connection exists.
func (g *leg) created() {
	c := g.conn
	c.capable, c.speaksT38 = c.remote.Voice, declaresT38(c.remote)
	if !g.called {
		g.side.Say(call.Setup{Formats: c.capable})
		return
	}
	g.choose(c.formats...) // narrowed at the answer: a new request now could cut the caller ID short
	g.side.Say(call.Media{Format: c.formats[0]})
	g.side.Say(call.Progress{Alerting: true})
}

// choose settles on one codec. Some MTAs cannot take an MDCX that names more.
func (g *leg) choose(wanted ...media.Format) {
	c := g.conn
	if format, ok := anchor.Choose(c.capable, wanted...); ok {
		c.formats = []media.Format{format}
		c.configure()
	}
}

// narrow tells the MTA of that choice, unless it has made the same.
func (g *leg) narrow() {
	c := g.conn
	c.stale = c.stale || len(c.remote.Voice) > 1 || c.remote.Voice[0].Codec != c.formats[0].Codec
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
