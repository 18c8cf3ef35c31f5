package trunk

import (
	"errors"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// changeTimeout is how long the exchange has for its next step in a change of codec.
const changeTimeout = 20 * time.Second

// A changeState is how far a change of codec has come:
//
//	modification          modify codec →  ← successful  [Request →  ← Accepted]
//	mid-call negotiation  negotiate →  ← modify to selected  [Request →  ← Accepted]  successful →
//
// On a call that was set up with no negotiation there is only IPBCP's part.
type changeState uint8

const (
	settled     changeState = iota
	modifying               // we have named a codec of the available list
	negotiating             // we have sent a new list
	switching               // we are changing the bearer
	concluding              // the same, and the exchange then awaits the outcome
	selected                // we have chosen from its new list, and await the outcome
)

// A negotiation is the codecs of a call whose bearer is up.
type negotiation struct {
	available codecs // nil if the set-up had no negotiation
	refused   []media.Codec

	state  changeState
	target media.Format
	next   codecs // the available list, should the change succeed
	timer  loop.Timer

	wish     *call.Media // what the other leg has said, until it is acted on
	insisted bool        // it has been told that it has to follow us
}

// carries reports whether the bearer can change to a codec. The exchange may have
// chosen Nb UP on a trunk whose codecs are more than that has.
func (l *leg) carries(c media.Codec) bool {
	return l.isUp() && (!l.bearer.Framed() || slices.Contains(settings.NbUPCodecs, c))
}

// carried returns those of the exchange's codecs that the bearer can change to.
func (l *leg) carried(theirs []bicc.Codec) codecs {
	return slices.DeleteFunc(l.trunk.common(theirs), func(c codec) bool { return !l.carries(c.format.Codec) })
}

// candidates are the codecs that the bearer might change to.
func (l *leg) candidates() []media.Codec {
	if l.bearer.Framed() && l.codecs.available == nil { // IPBCP names only the framing, so nothing could tell the exchange
		return nil
	}
	return slices.DeleteFunc(slices.Clone(l.trunk.Codecs), func(c media.Codec) bool {
		return c == l.format.Codec || !l.carries(c) || slices.Contains(l.codecs.refused, c) ||
			l.codecs.available != nil && anchor.BICCCodec(c.Format()).Type == 0
	})
}

func (l *leg) sayFormat(changed bool) {
	l.side.Say(call.Media{Format: l.format, Others: anchor.Offer(l.candidates()), Changed: changed})
}

func (l *leg) follow(m call.Media) {
	l.codecs.wish = &m
	l.reconsider()
}

var errNoCodec = errors.New("the two legs have no codec left in common")

// reconsider follows the other leg's codec. An exchange that has not negotiated may not
// know modification either, and its silence would end the call, so it is asked only if it must be.
func (l *leg) reconsider() {
	n := &l.codecs
	if n.wish == nil || !l.isUp() || n.state != settled {
		return
	}
	wish := *n.wish
	n.wish = nil
	must, choices := !l.format.Codec.Meets(wish.Format.Codec), anchor.Offer(l.candidates(), wish.Format)
	exact := len(choices) > 0 && choices[0].Codec == wish.Format.Codec
	switch {
	case !must && (!exact || n.available == nil || l.answered && !wish.Changed):
		n.insisted = false
	case len(choices) > 0:
		l.change(choices)
	case n.insisted:
		l.side.Fail(plugin.CauseBearerUnsupported, errNoCodec)
	default:
		n.insisted = true
		l.sayFormat(false)
	}
}

func (l *leg) change(choices []media.Format) {
	n := &l.codecs
	n.target, n.next = choices[0], n.available
	switch c, isAvailable := n.available.find(n.target.Codec); {
	case n.available == nil:
		l.enter(switching)
	case isAvailable:
		l.sendBAT(bicc.ModifyCodec.Element(), c.Element())
		l.enter(modifying)
	default:
		offer := codecsOf(choices[:1])
		l.sendBAT(bicc.NegotiateCodec.Element(), append(offer, n.available...).list())
		l.enter(negotiating)
	}
}

var errNoReply = errors.New("the exchange has not finished a change of codec")

func (l *leg) enter(s changeState) {
	n := &l.codecs
	if n.state = s; l.answered {
		l.side.Changed()
	}
	switch n.timer.Stop(); s {
	case settled:
	case switching, concluding:
		l.bearer.Modify(n.target)
	default:
		n.timer.Start(l.trunk.Loop.After, changeTimeout, func() { l.side.Fail(plugin.CauseTimerExpiry, errNoReply) })
	}
}

// asked handles the exchange's own request for a change.
func (l *leg) asked(action bicc.Action, bat bicc.BAT) {
	n := &l.codecs
	if n.state == modifying || n.state == negotiating { // they have crossed, and the calling end's stands
		if l.out != nil {
			return
		}
		l.enter(settled)
		l.sayFormat(false) // the other leg was counting on ours
	}
	list := l.carried(bat.Codecs())
	able := l.isUp() && n.state == settled
	if action == bicc.NegotiateCodec {
		if !able || len(list) == 0 {
			l.sendBAT(bicc.CodecNegotiationFailure.Element())
			return
		}
		n.target, n.next = list[0].format, list
		l.sendBAT(bicc.ModifyToSelectedCodec.Element(), list[0].Element(), list.list())
		l.enter(selected)
		return
	}
	wire, named := bat.Codec()
	c, known := l.trunk.codec(wire)
	if !able || named && (!known || !l.carries(c.format.Codec)) {
		l.sendBAT(bicc.CodecModificationFailure.Element())
		return
	}
	if len(list) > 0 {
		n.available = list
	}
	if l.sendBAT(bicc.CodecModified.Element()); named {
		l.bearer.Select(c.format)
	}
}

// replied handles the exchange's next step in a change.
func (l *leg) replied(action bicc.Action, bat bicc.BAT) {
	n := &l.codecs
	switch failure := action == bicc.CodecModificationFailure || action == bicc.CodecNegotiationFailure; {
	case n.state == modifying && action == bicc.CodecModified:
		l.enter(switching)
	case n.state == negotiating && action == bicc.ModifyToSelectedCodec:
		l.conclude(bat)
	case (n.state == modifying || n.state == negotiating) && failure:
		l.finish()
	case n.state == selected && action != bicc.ModifyToSelectedCodec:
		if l.enter(settled); !failure {
			n.available = n.next
			l.bearer.Select(n.target)
		}
		l.reconsider()
	}
}

// conclude takes the codec that the exchange has selected from our list.
func (l *leg) conclude(bat bicc.BAT) {
	n := &l.codecs
	wire, _ := bat.Codec()
	c, known := l.trunk.codec(wire)
	n.next = l.carried(append([]bicc.Codec{wire}, bat.Codecs()...))
	switch {
	case !known || !l.carries(c.format.Codec):
		l.sendBAT(bicc.CodecModificationFailure.Element())
		l.finish()
	case c.format.Codec == l.format.Codec:
		n.available = n.next
		l.sendBAT(bicc.CodecModified.Element())
		l.finish()
	case c.format.Codec != n.target.Codec:
		n.refused, n.target = append(n.refused, n.target.Codec), c.format
		fallthrough
	default:
		l.enter(concluding)
	}
}

// modified takes the bearer's word for which codec is in use.
func (l *leg) modified(f media.Format) {
	n := &l.codecs
	changed := f.Codec != l.format.Codec
	l.format = f
	l.side.Changed()
	switch succeeded := f.Codec == n.target.Codec; {
	case n.state == concluding && succeeded:
		n.available = n.next
		l.sendBAT(bicc.CodecModified.Element())
		l.finish()
	case n.state == concluding:
		l.sendBAT(bicc.CodecModificationFailure.Element())
		l.finish()
	case n.state == switching:
		l.finish()
	case changed:
		l.sayFormat(true)
	}
}

// finish ends a change of our own, which is not tried again if it has failed.
func (l *leg) finish() {
	n := &l.codecs
	if l.format.Codec != n.target.Codec {
		n.refused = append(n.refused, n.target.Codec)
	}
	l.enter(settled)
	if l.reconsider(); n.state == settled {
		l.sayFormat(false)
	}
}
