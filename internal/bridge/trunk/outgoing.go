package trunk

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/bicc/csf"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

// outgoing is the set-up of a call that we place.
type outgoing struct {
	formats []media.Format // those still to try, best first
	pending bool           // the caller's path is not yet ready

	// The rest is of one attempt.
	requested media.Format // Codec is "" until our Request has gone
	owesCOT   bool
	confirms  bool // the exchange is to be told when the bearer is up
	progress  call.Progress
	held      []call.Event // what the other leg must not hear until then
}

func (l *leg) place(setup call.Setup) {
	l.out.formats, l.out.pending = anchor.Offer(l.trunk.Codecs, setup.Formats...), setup.Pending
	if l.out.formats == nil {
		l.side.Release(plugin.CauseBearerUnsupported)
		return
	}
	l.addBearer(l.attempt)
}

func (l *leg) attempt() {
	setup, o := l.trunk.Setup, l.out
	*o = outgoing{formats: o.formats, pending: o.pending, confirms: setup.Backward && !setup.Delayed}
	l.circuit, l.codecs.available = nil, nil
	if l.trunk.NbUP && !l.trunk.negotiatesFirst() { // IPBCP names only the framing, so the exchange assumes G.711
		first := fallback(o.formats)
		o.formats = slices.Insert(slices.DeleteFunc(o.formats, func(f media.Format) bool { return f == first }), 0, first)
	}
	switch offer := codecsOf(o.formats); {
	case !setup.Delayed:
		l.request(o.formats[0])
	case l.trunk.Negotiates && len(offer) > 0:
		l.bearer.Select(fallback(o.formats))
		l.dial(offer.list())
	default:
		l.bearer.Select(o.formats[0])
		l.dial()
	}
}

// negotiatesFirst reports whether our IAMs offer a choice of codecs.
func (t *Trunk) negotiatesFirst() bool { return t.Setup.Delayed && t.Negotiates }

// fallback is the codec of an exchange that has passed over a list.
func fallback(formats []media.Format) media.Format {
	return formats[max(slices.IndexFunc(formats, func(f media.Format) bool { return anchor.IsG711(f.Codec) }), 0)]
}

func (l *leg) request(f media.Format) {
	l.out.requested = f
	l.bearer.Request(f)
}

func (l *leg) dial(more ...bicc.Element) {
	t, o := l.trunk, l.out
	direction := bicc.ConnectForward
	if t.Setup.Backward {
		direction = bicc.ConnectBackward
	}
	first := o.formats[0]
	switch {
	case t.negotiatesFirst():
		first = fallback(o.formats)
	case t.NbUP && !anchor.IsG711(first.Codec): // nothing else would name it
		more = append(more, bicc.ListOf(anchor.BICCCodec(first)))
	}
	iam, err := t.iam(l.side.Request, first.Codec, o.pending)
	if o.owesCOT = o.pending; err == nil {
		l.circuit, err = t.group.Dial(append(iam, bicc.IPBearer(direction, more...).Param()), circuitHandler{l})
	}
	switch cause, named := errors.AsType[plugin.Cause](err); {
	case err == nil:
		l.Claim(l.side.Trace)
		l.side.Log.Debug("CIC seized", "cic", l.circuit.CIC())
	case named:
		l.side.Fail(cause, err)
	case errors.Is(err, csf.ErrUnavailable):
		l.side.Fail(plugin.CauseNetworkOutOfOrder, err)
	default:
		l.side.Fail(plugin.CauseNoCircuit, err)
	}
}

func (l *leg) pathReady() {
	if l.out.pending = false; l.out.owesCOT {
		l.out.owesCOT = false
		l.send(bicc.COT, bicc.Continuity())
	}
}

// answeredAction handles the exchange's reply to the action of our IAM.
func (l *leg) answeredAction(action bicc.Action, bat bicc.BAT) {
	o := l.out
	if action == bicc.ConnectForwardNotification || action == bicc.ConnectForwardNotificationCodec {
		o.confirms = true
		l.confirm()
	}
	if l.isUp() || o.requested.Codec != "" {
		return
	}
	format := o.formats[0]
	if l.trunk.Negotiates {
		format = fallback(o.formats)
	}
	if selected, ok := bat.Codec(); ok {
		c, known := l.trunk.codec(selected)
		i := slices.IndexFunc(o.formats, func(f media.Format) bool { return f.Codec == c.format.Codec })
		if !known || i < 0 {
			l.side.Fail(plugin.CauseResourceUnavailable, fmt.Errorf("the exchange has selected the codec %#04x, which was not offered", uint16(selected.Type)))
			return
		}
		if format = c.format; format.Params == "" {
			format = o.formats[i]
		}
		l.codecs.available = l.trunk.common(append([]bicc.Codec{selected}, bat.Codecs()...))
		l.bearer.Select(format)
	}
	if action != bicc.SelectedCodec {
		l.request(format)
	}
}

func (l *leg) confirm() {
	if l.out.confirms && l.isUp() {
		l.out.confirms = false
		l.sendBAT(bicc.Connected.Element())
	}
}

func (l *leg) bearerConnected() {
	l.confirm()
	l.sayFormat(false)
	for _, e := range l.out.held {
		l.side.Say(e)
	}
	l.out.held = nil
}

// bearerFailed tries the next codec after a Rejected. That has freed the bearer (Q.1970 8.5.1.1), so it takes a new call.
func (l *leg) bearerFailed(cause plugin.Cause, err error) {
	if o := l.out; o != nil && !l.isUp() && l.circuit != nil && errors.Is(err, ipbcp.ErrRejected) {
		o.formats = slices.DeleteFunc(o.formats, func(f media.Format) bool { return f.Codec == o.requested.Codec })
		if len(o.formats) > 0 && !l.answered {
			l.side.Log.Info("the exchange has rejected a codec", "codec", o.requested.Codec, "next", o.formats[0].Codec)
			l.circuit.Release(bicc.Cause{Location: bicc.LocationBeyondInterworking, Value: bicc.CauseValue(plugin.CauseResourceUnavailable)})
			l.attempt()
			return
		}
	}
	l.side.Fail(cause, err)
}

// progressed handles an ACM or a CPG, which adds to what came before.
func (l *leg) progressed(p bicc.Progress) {
	o := l.out
	o.progress = call.Progress{Alerting: o.progress.Alerting || p.Alerting, InBand: o.progress.InBand || p.InBand}
	l.say(o.progress)
}
