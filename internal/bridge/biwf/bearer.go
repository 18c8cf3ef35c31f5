package biwf

import (
	"cmp"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

// maxChanges is how many modifications of one bearer can wait for the peer.
const maxChanges = 8

func (t *termination) applyBearer(before media.Format, want *cbc.Termination) {
	if t.bearer == nil {
		return
	}
	t.frame()
	switch modifies := hasSignal(want.Signals, cbc.ModifyBNC); {
	case modifies:
		t.reserved = want.Reserve == h248.On
		if !t.port.IsFramed() {
			t.bearer.Select(t.format)
		}
	case t.reserved && want.Local != nil && want.Reserve != h248.On:
		// 7.1.4.2: to confirm the old codec is to go back to it.
		if t.reserved = false; t.format != before && (t.format.Codec != t.inUse.Codec || len(t.changes) > 0) {
			t.modify()
		}
	case t.format != before: // 7.1.4.3: the peer's IPBCP makes the change, except on Nb UP
		t.bearer.Select(t.format)
	}
}

func (t *termination) frame() { t.port.Frame(t.framed(), t.framed() && t.userPlane.Initiates) }

// bear returns the termination's IPBCP, ready for a set-up from either end if it has none.
func (t *termination) bear() anchor.Bearer {
	if t.bearer != nil {
		return t.bearer
	}
	cfg := t.g.cfg.Bearer
	cfg.Interfaces = t.g.interfaces(t.group)
	var b anchor.Bearer
	ifCurrent := func(handle func(media.Format)) func(media.Format) {
		return func(f media.Format) {
			if t.bearer == b {
				handle(f)
			}
		}
	}
	b = t.port.Bear(anchor.BearerConfig{
		Bearer:      &cfg,
		Tunnel:      func(pdu []byte) { t.report(cbc.Event{Kind: cbc.Tunnelled, PDU: pdu}) },
		Established: ifCurrent(t.bearerEstablished),
		Modified:    ifCurrent(t.bearerModified),
		Failed: func(cause plugin.Cause, err error) {
			if t.bearer == b {
				t.bearerFailed(cause, err)
			}
		},
	})
	t.bearer = b
	if t.frame(); t.format.Codec != "" {
		b.Select(t.format)
	}
	return b
}

func (t *termination) establish() {
	t.bear().Request(cmp.Or(t.format, usualFormat(t.g.cfg.Bearer.Codecs)))
}

func (t *termination) modify() {
	if t.established { // an earlier signal may have released it
		f := cmp.Or(t.format, t.inUse)
		t.changes = append(t.changes, f)
		t.bearer.Modify(f)
	}
}

// release sends the peer nothing, since IPBCP has no release (Q.1970 8.3).
func (t *termination) release() {
	t.port.Release()
	t.bearer, t.established, t.inUse, t.changes, t.reserved = nil, false, media.Format{}, nil, false
}

func (t *termination) bearerEstablished(f media.Format) {
	t.established, t.inUse = true, f
	t.context.connect()
	t.report(cbc.Event{Kind: cbc.Established})
	t.report(cbc.Event{Kind: cbc.CutThrough}) // A.6.5
}

func (t *termination) bearerModified(f media.Format) {
	outcome := cbc.Modified
	if t.inUse = f; len(t.changes) > 0 {
		if t.changes[0].Codec != f.Codec {
			outcome = cbc.ModifyFailed
		}
		t.changes = t.changes[1:]
	}
	t.report(cbc.Event{Kind: outcome})
}

func (t *termination) bearerFailed(cause plugin.Cause, err error) {
	t.g.log.Info("a bearer failed", "termination", t.id, "error", err)
	general := cbc.TemporaryFailure
	switch cause {
	case plugin.CauseBearerUnsupported:
		general = cbc.Unsupported
	case plugin.CauseInterworking:
		general = cbc.Interworking
	default:
	}
	t.release()
	t.report(cbc.Event{Kind: cbc.Released, Cause: general, Diagnostic: []byte{byte(cause)}})
}
