package mgc

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/media"
)

const (
	// requestID is that of all our Events descriptors.
	requestID = 1
	// measureInterval is how fresh statistics are without a new audit.
	measureInterval = 2 * time.Second
)

// A termination is one in an island.
type termination struct {
	island *island
	id     h248.TerminationID // "" until the BIWF has chosen it
	// formats are its voice format and then any that go beside it, once they are known.
	formats []media.Format
	bearer  *bearer        // nil for plain RTP
	addr    netip.AddrPort // which has this

	failed func(error)
	// refused, if not nil, runs first when its Add fails. It may subtract it and go elsewhere, which is then no failure.
	refused func()
	pressed func(media.Digit) // not nil while keys are being detected
	rings   bool
	gone    bool

	quality  media.Quality
	measured time.Time
	report   func(media.Quality)
}

var errNoTermination = errors.New("the media gateway has named no termination")

// add calls added with what the BIWF has chosen.
func (i *island) add(t *termination, want func() cbc.Termination, added func(cbc.Termination)) {
	t.island, i.members = i, append(i.members, t)
	i.ask(request{
		commands: func() []h248.Command {
			if t.gone {
				return nil
			}
			wanted := want()
			wanted.ID = h248.ChooseTermination
			return []h248.Command{wanted.Command(h248.Add)}
		},
		done: func(replies []h248.Command, err error) {
			if err == nil && (len(replies) == 0 || replies[0].Termination.IsWildcard() || i.id >= h248.ChooseContext) {
				err = errNoTermination
				i.suspect()
			}
			if err != nil {
				if !t.gone && t.refused != nil {
					t.refused()
				}
				t.fail(err)
				return
			}
			chosen, _ := cbc.Read(replies[0]) // added checks for what it needs
			if t.id, i.gateway.terminations[replies[0].Termination] = replies[0].Termination, t; !t.gone {
				added(chosen)
			}
		},
	})
}

// ask sends one command, unless the termination has gone by its turn.
func (t *termination) ask(command func() h248.Command, done func([]h248.Command, error)) {
	t.island.ask(request{
		commands: func() []h248.Command {
			if t.gone || t.id == "" {
				return nil
			}
			return []h248.Command{command()}
		},
		done: func(replies []h248.Command, err error) {
			if code := codeOf(err); code == h248.CodeUnknownTermination || code == h248.CodeNotInContext {
				t.fail(err)
			} else if !t.gone {
				done(replies, err)
			}
		},
	})
}

// modify calls done with the outcome. New signals leave the ringing tone playing.
func (t *termination) modify(change cbc.Termination, done func(error)) {
	if change.Signals != nil && t.rings && !slices.ContainsFunc(change.Signals, func(s cbc.Signal) bool { return s.Kind == cbc.PlayTone }) {
		change.Signals = append(change.Signals, cbc.Signal{Kind: cbc.PlayTone, Tone: h248.SignalRingingTone, KeepActive: true})
	}
	t.ask(func() h248.Command {
		change.ID = t.id
		return change.Command(h248.Modify)
	}, func(_ []h248.Command, err error) { done(err) })
}

// must is the done of a change that the call cannot do without, and may that of any other.
func (t *termination) must(err error) {
	if err != nil {
		t.fail(err)
	}
}

func (t *termination) may(err error) {
	if g := t.island.gateway; err != nil && g != nil {
		g.log.Warn("gateway has refused a tone or a key", "error", err)
	}
}

func (t *termination) fail(err error) {
	if !t.gone {
		t.failed(err)
	}
}

func (t *termination) ring(on bool) {
	if t.rings == on {
		return
	}
	signals := []cbc.Signal{}
	if t.rings = on; on {
		signals = append(signals, cbc.Signal{Kind: cbc.PlayTone, Tone: h248.SignalRingingTone})
	}
	t.modify(cbc.Termination{Signals: signals}, t.may)
}

// detect passes on the peer's keys, or with nil stops that.
func (t *termination) detect(pressed func(media.Digit)) {
	changed := (t.pressed == nil) != (pressed == nil)
	if t.pressed = pressed; !changed {
		return
	}
	events := &cbc.Events{ID: requestID}
	if t.bearer != nil {
		events.Kinds = cbc.BearerEvents
	}
	if pressed != nil {
		events.Kinds |= cbc.KeyUp
	}
	t.modify(cbc.Termination{Events: events}, t.may)
}

func (t *termination) notified(n cbc.Notification) {
	for _, e := range n.Events {
		switch {
		case t.gone:
		case e.Kind == cbc.KeyUp && t.pressed != nil:
			t.pressed(media.Digit{Key: e.Key, Duration: e.Duration})
		case t.bearer != nil:
			t.bearer.notified(e)
		}
	}
}

// measure has the next statistics reported: those of a new audit, or of the Subtract.
func (t *termination) measure(report func(media.Quality)) {
	if t.report = report; t.gone || time.Since(t.measured) < measureInterval {
		return
	}
	t.measured = time.Now()
	t.ask(func() h248.Command { return cbc.Audit(t.id, h248.StatisticsDescriptor) }, func(replies []h248.Command, _ error) { t.count(replies) })
}

func (t *termination) count(replies []h248.Command) {
	q := &t.quality
	i := slices.IndexFunc(replies, func(c h248.Command) bool { return c.Statistics.Get(h248.StatPacketsReceived) != "" })
	if i < 0 {
		q.Reports++ // a BIWF that does not count must not look like silence
	} else if read, _ := cbc.Read(replies[i]); read.Statistics != nil {
		s := read.Statistics
		q.Sent, q.Received, q.Lost, q.Jitter, q.RoundTrip = s.Sent, s.Received, s.Lost, s.Jitter, 2*s.Delay
	}
	if t.report != nil {
		t.report(*q)
	}
}

// subtract frees the termination, and a bearer's BNC with it (7.1.7.1).
func (t *termination) subtract() {
	i := t.island
	if t.gone {
		return
	}
	t.gone = true
	i.ask(request{
		commands: func() []h248.Command {
			if t.id == "" {
				i.remove(t)
				return nil
			}
			commands := cbc.Release(t.id, cbc.Normal)
			if commands[0].Optional = true; t.bearer == nil {
				commands = commands[1:]
			}
			return commands
		},
		done: func(replies []h248.Command, _ error) {
			if !slices.ContainsFunc(replies, func(c h248.Command) bool { return c.Verb == h248.Subtract && c.Error == nil }) {
				i.suspect()
			}
			i.remove(t)
			t.count(replies)
		},
	})
}

func (i *island) remove(t *termination) {
	i.gateway.disown(t)
	i.members = slices.DeleteFunc(i.members, func(member *termination) bool { return member == t })
}

// disown allows for a BIWF that has given the id to another before its reply to our Subtract has come.
func (g *gateway) disown(t *termination) {
	if g.terminations[t.id] == t {
		delete(g.terminations, t.id)
	}
}

// isIn reports whether a BIWF's request for that context can mean the termination.
func (t *termination) isIn(id h248.ContextID) bool {
	return id == t.island.id || id == h248.NullContext || id == h248.AllContexts
}

// neighbour returns the other termination in the island, or nil.
func (t *termination) neighbour() *termination {
	for _, other := range t.island.members {
		if other != t && !other.gone {
			return other
		}
	}
	return nil
}
