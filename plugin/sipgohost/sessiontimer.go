package sipgohost

import (
	"cmp"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

const (
	defaultSessionExpires = 30 * time.Minute
	minSessionExpires     = 90 * time.Second
)

// A sessionTimer finds out that a peer has gone without a BYE (RFC 4028).
type sessionTimer struct {
	interval     time.Duration
	minimum      time.Duration // the highest Min-SE that we have been told
	raised       int
	peerRefresh  bool // the peer refreshes, and we only watch
	peerKnows    bool // it keeps the timer too
	expires      time.Time
	end, refresh loop.Timer
}

func (t *sessionTimer) stop() {
	t.end.Stop()
	t.refresh.Stop()
}

func sessionExpiresOf(m message) (interval time.Duration, refresher string) {
	delta, params := parameters(value(m, "Session-Expires"))
	return parseSeconds(delta), strings.ToLower(params["refresher"])
}

func minSEOf(m message) time.Duration {
	delta, _ := parameters(value(m, "Min-SE"))
	return parseSeconds(delta)
}

// request returns the headers of our INVITE or UPDATE (7.1, 7.4).
func (t *sessionTimer) request() []sip.Header {
	expires := seconds(t.interval)
	if t.peerRefresh {
		expires += ";refresher=uas"
	}
	list := []sip.Header{sip.NewHeader("Session-Expires", expires)}
	if t.minimum != 0 {
		list = append(list, sip.NewHeader("Min-SE", seconds(t.minimum)))
	}
	return list
}

// raise takes a 422, and reports whether to ask again (7.3).
func (t *sessionTimer) raise(res *sip.Response) bool {
	const maxRaises = 3
	if res.StatusCode != statusIntervalTooSmall || minSEOf(res) <= t.interval || t.raised == maxRaises {
		return false
	}
	t.interval, t.minimum, t.raised = minSEOf(res), minSEOf(res), t.raised+1
	return true
}

// acceptExpiry restarts the timer from the peer's request, and returns the headers of our 2xx (9).
func (l *leg) acceptExpiry(r *request) []sip.Header {
	if !l.confirmed {
		return nil
	}
	t := &l.expiry
	interval, refresher := sessionExpiresOf(r)
	t.peerRefresh = interval != 0 && supports(r, "timer") && refresher != "uas"
	t.peerKnows = supports(r, "timer")
	t.minimum = max(t.minimum, minSEOf(r))
	t.interval = max(cmp.Or(interval, l.host.opts.SessionExpires), t.minimum, minSessionExpires)
	l.restartExpiry()
	if t.peerRefresh {
		return []sip.Header{sip.NewHeader("Session-Expires", seconds(t.interval)+";refresher=uac"), sip.NewHeader("Require", "timer")}
	}
	return []sip.Header{sip.NewHeader("Session-Expires", seconds(t.interval)+";refresher=uas")}
}

// confirmExpiry takes the response to our INVITE or UPDATE. Only a 2xx extends the session (7.2).
func (l *leg) confirmExpiry(res *sip.Response) {
	t := &l.expiry
	switch {
	case res.IsSuccess():
		interval, refresher := sessionExpiresOf(res)
		t.interval, t.peerKnows, t.peerRefresh = max(cmp.Or(interval, t.interval), minSessionExpires), interval != 0, refresher == "uas"
		l.restartExpiry()
	case !t.peerKnows && (res.IsClientError() || res.StatusCode == sip.StatusNotImplemented):
		l.restartExpiry() // the timer was only our idea, and a refusal shows that the peer is there
	case !t.peerRefresh:
		t.refresh.Start(l.s.after, max(time.Until(t.expires)/4, 10*time.Second), l.refreshSession)
	}
}

// restartExpiry follows clause 10.
func (l *leg) restartExpiry() {
	t := &l.expiry
	t.stop()
	lasts := t.interval
	if t.peerRefresh {
		lasts -= min(32*time.Second, t.interval/3)
	} else {
		t.refresh.Start(l.s.after, t.interval/2, l.refreshSession)
	}
	t.expires = time.Now().Add(lasts)
	t.end.Start(l.s.after, lasts, func() { l.lost(plugin.CauseTimerExpiry) })
}

func (l *leg) refreshSession() {
	if !l.updates || l.offering {
		l.wantsOffer = true
		l.proceed()
		return
	}
	l.s.send(&exchange{
		credentials: l.s.credentials,
		build: func() *sip.Request {
			return l.request(sip.UPDATE, append(l.expiry.request(), l.contact(), sip.NewHeader("Supported", "timer"))...)
		},
		final: func(req *sip.Request, res *sip.Response) {
			if res.IsSuccess() {
				l.refreshTarget(res.Contact())
			}
			l.refreshed(req, res)
		},
	})
}
