package bridge

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/bridge/line"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// A Line is a line as the admin API shows it.
type Line struct {
	Number   string           `json:"number"`
	Endpoint string           `json:"endpoint"`
	Name     string           `json:"name"`
	State    plugin.LineState `json:"state"`
	// Node is the one that serves it, in a cluster.
	Node string `json:"node,omitzero"`
}

func lineOf(s line.Status) Line {
	return Line{s.Number.Digits(), s.Endpoint.String(), s.Name, s.State, s.Node}
}

// A LineFilter picks lines. The zero filter picks all.
type LineFilter struct {
	// Search is part of a number, however it is punctuated, or of a name or an endpoint.
	Search string
	State  plugin.LineState
}

// Lines returns the lines that a filter picks, in the order of the file.
func (g *Gateway) Lines(f LineFilter) []Line {
	var statuses []line.Status
	g.loop.Do(func() { statuses = g.lineStatuses() })
	lines, text, digits := []Line{}, strings.ToLower(f.Search), digitsOf(f.Search)
	for _, s := range statuses {
		if f.State != "" && s.State != f.State {
			continue
		}
		if l := lineOf(s); digits != "" && strings.Contains(l.Number, digits) || strings.Contains(strings.ToLower(l.Name), text) || strings.Contains(l.Endpoint, text) {
			lines = append(lines, l)
		}
	}
	return lines
}

// digitsOf returns "" for text that is not a number.
func digitsOf(text string) string {
	number, _ := dialplan.Plan{}.Normalise(text)
	return number.Digits()
}

func (g *Gateway) lineStatuses() []line.Status {
	if g.agent == nil {
		return nil
	}
	return g.agent.Lines()
}

// A LineDetail is all that is known of a line.
type LineDetail struct {
	Line
	// Fault says why it is not in service.
	Fault   string         `json:"fault,omitzero"`
	Address netip.AddrPort `json:"address,omitzero"`
	// Heard is when its MTA last spoke.
	Heard    time.Time     `json:"last_heard,omitzero"`
	Protocol ncs.Version   `json:"protocol"`
	Codecs   []media.Codec `json:"codecs,omitempty"`
	Calls    []call.ID     `json:"calls,omitempty"`

	// Provisioned are the forwardings of lines.csv. The rest is what the subscriber has set.
	Provisioned     settings.Forwards `json:"provisioned_forwarding"`
	Forwarding      settings.Forwards `json:"forwarding"`
	DoNotDisturb    bool              `json:"do_not_disturb"`
	RejectAnonymous bool              `json:"reject_anonymous"`
	BlockedCallers  []dialplan.Key    `json:"blocked_callers,omitempty"`
	MessageWaiting  bool              `json:"message_waiting"`
}

// Line returns the line with a number.
func (g *Gateway) Line(number string) (detail LineDetail, err error) {
	err = g.withLine(number, func(h line.Handle) error {
		d := h.Detail()
		detail = LineDetail{
			lineOf(d.Status), d.Fault, d.Addr, d.Heard, d.Version, slices.Clone(d.Codecs), d.Calls,
			d.Forwards, d.Chosen, d.Undisturbed, d.RejectsAnonymous, d.Blocked, d.MessageWaiting,
		}
		return nil
	})
	return detail, err
}

// withLine takes a number as it is dialled, or as the API shows it.
func (g *Gateway) withLine(number string, f func(line.Handle) error) error {
	return g.do(func() error {
		for _, spelling := range []string{number, "+" + number} {
			if n, err := g.sw.Plan.Normalise(spelling); err == nil && g.agent != nil {
				if h, ok := g.agent.Find(n); ok {
					return f(h)
				}
			}
		}
		return fmt.Errorf("line %.64q: %w", number, ErrNotFound)
	})
}

// ClearLine undoes all that the subscriber has set: forwarding, do not disturb and blocked callers.
func (g *Gateway) ClearLine(number string) error {
	return g.withLine(number, func(h line.Handle) error {
		h.ClearChoices()
		return nil
	})
}

// ResetLine ends a line's calls and sets it up afresh. It refuses one that is in an emergency call.
func (g *Gateway) ResetLine(number string) error { return g.withLine(number, line.Handle.Reset) }

// An Audit is what an MTA has said of a line, in the terms of J.162 6.3.8.1.
type Audit struct {
	Code           ncs.Code `json:"code"`
	Comment        string   `json:"comment"`
	RoundTripMS    float64  `json:"round_trip_ms"`
	EventStates    string   `json:"event_states"`
	Connections    string   `json:"connections"`
	NotifiedEntity string   `json:"notified_entity"`
	Events         string   `json:"requested_events"`
	Signals        string   `json:"signals"`
}

// AuditLine asks a line's MTA about it. A silent one takes about 20 seconds to fail.
func (g *Gateway) AuditLine(ctx context.Context, number string) (Audit, error) {
	var audit Audit
	began, done := time.Now(), make(chan error, 1)
	err := g.withLine(number, func(h line.Handle) error {
		h.Audit(func(r *ncs.Response, err error) {
			if err == nil {
				get := r.Params.Get
				audit = Audit{
					r.Code, r.Comment, milliseconds(time.Since(began)),
					get(ncs.EventStates), get(ncs.ConnectionID), get(ncs.NotifiedEntity), get(ncs.RequestedEvents), get(ncs.SignalRequests),
				}
			}
			done <- err
		})
		return nil
	})
	if err == nil {
		err = g.await(ctx, done)
	}
	if err != nil {
		return Audit{}, err
	}
	return audit, nil
}

func (g *Gateway) await(ctx context.Context, done <-chan error) error {
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-g.loop.Done():
		return ErrStopped
	}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// A Stranger is an MTA that has called in and has no line.
type Stranger = line.Stranger

// Strangers returns them, the latest first.
func (g *Gateway) Strangers() []Stranger {
	all := []Stranger{}
	g.loop.Do(func() {
		if g.agent != nil {
			all = append(all, g.agent.Strangers()...)
		}
	})
	return all
}
