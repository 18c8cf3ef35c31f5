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
	interval    time.Duration
	minimum     time.Duration // the highest Min-SE that we have been told
	raised      int
	peerRefresh bool // the peer refreshes, and we only watch
	timer       loop.Timer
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
	t.minimum = max(t.minimum, minSEOf(r))
	t.interval = max(cmp.Or(interval, l.host.opts.SessionExpires), t.minimum, minSessionExpires)
	l.restartExpiry()
	if t.peerRefresh {
		return []sip.Header{sip.NewHeader("Session-Expires", seconds(t.interval)+";refresher=uac"), sip.NewHeader("Require", "timer")}
	}
	return []sip.Header{sip.NewHeader("Session-Expires", seconds(t.interval)+";refresher=uas")}
}

// confirmExpiry restarts the timer from a response (7.2). Even a refusal shows that the peer is there.
func (l *leg) confirmExpiry(res *sip.Response) {
	t := &l.expiry
	if res.IsSuccess() {
		interval, refresher := sessionExpiresOf(res)
		t.interval, t.peerRefresh = max(cmp.Or(interval, t.interval), minSessionExpires), refresher == "uas"
	}
	l.restartExpiry()
}

// restartExpiry follows clause 10.
func (l *leg) restartExpiry() {
	t := &l.expiry
	if t.peerRefresh {
		t.timer.Start(l.s.after, t.interval-min(32*time.Second, t.interval/3), func() { l.lost(plugin.CauseTimerExpiry) })
		return
	}
	t.timer.Start(l.s.after, t.interval/2, func() {
		if !l.updates || l.offering {
			l.wantsOffer = true
			l.proceed()
			return
		}
		l.send(func() *sip.Request {
			return l.request(sip.UPDATE, append(t.request(), l.contact(), sip.NewHeader("Supported", "timer"))...)
		}, func(res *sip.Response) {
			if res.IsSuccess() {
				l.refreshTarget(res.Contact())
			}
			l.refreshed(res)
		})
	})
}
