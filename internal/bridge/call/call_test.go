package call

import (
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

// A fake is a destination, each of its legs, and their media.
type fake struct {
	anchor.Place
	name     string
	released []plugin.Cause
	side     *Side
}

func (f *fake) String() string                          { return f.name }
func (f *fake) NewLeg(s *Side) Leg                      { f.side = s; return f }
func (f *fake) Released(cause plugin.Cause)             { f.released = append(f.released, cause) }
func (f *fake) NewContext(func(error)) anchor.Context   { return f }
func (f *fake) NewPlace(func(media.Digit)) anchor.Place { return f }
func (f *fake) Measure(func(media.Quality))             {}
func (f *fake) Move(anchor.Place)                       {}
func (f *fake) Prioritise()                             {}
func (f *fake) Close()                                  {}

func (f *fake) Handle(Event) {
	if f.name == "faulty" {
		panic("a bug")
	}
}

func newSwitch(t *testing.T) *Switch {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	l := loop.New(log, 1)
	t.Cleanup(l.Stop)
	return NewSwitch(l, log, dialplan.Plan{}, &fake{})
}

func TestPanicEndsOneCall(t *testing.T) {
	sw := newSwitch(t)
	caller, sound, faulty := &fake{}, &fake{name: "sound"}, &fake{name: "faulty"}
	sw.AddLine("1", sound)
	sw.AddLine("2", faulty)
	sw.loop.Do(func() {
		for _, number := range []dialplan.Number{"2", "1"} {
			side, _ := sw.Originate(caller, Request{To: number, Origin: caller})
			side.Say(Setup{Formats: []media.Format{media.PCMU.Format()}})
		}
	})
	sw.loop.Do(func() {
		want := []plugin.Cause{plugin.CauseInterworking}
		if sw.Len() != 1 || sound.released != nil || !slices.Equal(caller.released, want) || !slices.Equal(faulty.released, want) {
			t.Errorf("%d calls are up; released: %v, %v and %v", sw.Len(), caller.released, sound.released, faulty.released)
		}
	})
}

// A slowDisk is a journal whose writes end when the test says so.
type slowDisk struct {
	state State // of the last entry
	ended func()
}

func (d *slowDisk) Put(_ string, e Entry) { d.state = e.State }
func (d *slowDisk) Delete(string)         {}
func (d *slowDisk) Sync(done func())      { d.ended = done }

func TestAnAnswerWaitsForTheJournalButNotForEver(t *testing.T) {
	for _, stalls := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			sw, disk, caller, callee := newSwitch(t), &slowDisk{}, &fake{}, &fake{}
			sw.Journal = disk
			sw.AddLine("1", callee)
			var told []string
			sw.loop.Do(func() {
				caller.side, _ = sw.Originate(caller, Request{To: "1", Origin: caller})
				caller.side.Say(Setup{Formats: []media.Format{media.PCMU.Format()}})
			})
			sw.loop.Do(func() { callee.side.Say(Answer{}) })
			sw.loop.Do(func() {
				caller.side.Durably(func() { told = append(told, "answer") })
				caller.side.InTurn(func() { told = append(told, "the next") })
			})
			time.Sleep(diskPatience - time.Millisecond)
			sw.loop.Do(func() {
				if told != nil || disk.state != Answered {
					t.Errorf("the caller has been told %q, and the journal has the call as %s", told, disk.state)
				}
			})
			if stalls || t.Failed() {
				time.Sleep(time.Millisecond)
			} else {
				disk.ended()
			}
			synctest.Wait()
			sw.loop.Do(func() {
				if !slices.Equal(told, []string{"answer", "the next"}) {
					t.Errorf("the caller has been told %q", told)
				}
			})
		})
	}
}

func TestLongestPrefixWins(t *testing.T) {
	sw := newSwitch(t)
	host, uk, london := &fake{name: "host"}, &fake{name: "uk"}, &fake{name: "london"}
	sw.SetHost(host)
	sw.AddPrefix("44", uk)
	spare := &fake{name: "spare"}
	sw.AddPrefix("44", spare)
	sw.AddPrefix("4420", london)
	for _, tc := range []struct {
		to     dialplan.Number
		origin Destination
		want   []Destination
	}{
		{"+442079", host, []Destination{london}}, {"44161", host, []Destination{uk, spare}}, {"442079", london, []Destination{uk, spare}},
		{"44161", uk, []Destination{spare}}, {"4", uk, []Destination{host}}, {"4", host, nil},
	} {
		if got := sw.route(Request{To: tc.to, Origin: tc.origin}); !slices.Equal(got, tc.want) {
			t.Errorf("%s from %s went to %v", tc.to, tc.origin, got)
		}
	}
}
