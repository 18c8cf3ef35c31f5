package biwf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
)

const (
	maxSignals = 64 // in one descriptor
	maxKeys    = 64
	maxCycles  = 10000

	// usualTone outlasts the longest wait for an answer.
	usualTone = 10 * time.Minute
	briefTone = time.Second
	// lastPacket is the time that a sound's end needs to leave.
	lastPacket = 40 * time.Millisecond

	usualKey, shortestKey, longestKey = 100 * time.Millisecond, 40 * time.Millisecond, 8 * time.Second
	keyGap                            = 80 * time.Millisecond

	// The continuity check of Q.724 7.
	checkHertz   = 2000
	checkTimeout = 2 * time.Second
	checkPoll    = 20 * time.Millisecond
)

var checkTone, _ = media.ParseTone(fmt.Sprint(checkHertz))

// A playing is one start of a sound.
type playing struct {
	sound   *media.Sound
	repeats bool
}

// A run is a signal, or a list of them, that has not ended.
type run struct {
	signals     []cbc.Signal // the first is on
	timer, poll loop.Timer
	playing     *playing
}

func (g *Gateway) checkSignals(signals []cbc.Signal) *h248.Error {
	if len(signals) > maxSignals {
		return h248.Errorf(h248.CodeNoResources, "a descriptor holds at most %d signals", maxSignals)
	}
	for _, s := range signals {
		switch {
		case s.Kind == cbc.PlayTone && g.cfg.Tones[s.Tone] == nil:
			return h248.Errorf(h248.CodeCannotSignal, "there is no tone %s", s.Tone)
		case s.Kind == cbc.Announce && g.cfg.Announcements[s.Announcement] == nil:
			return h248.Errorf(h248.CodeCannotAnnounce, "there is no announcement %d", s.Announcement)
		case s.Cycles < 0 || s.Cycles > maxCycles:
			return h248.Errorf(h248.CodeUnknownValue, "an announcement plays at most %d times", maxCycles)
		}
	}
	return nil
}

// continues reports whether a new descriptor's signal lets a run go on (H.248.1 7.1.11).
func (r *run) continues(s cbc.Signal) bool {
	on := r.signals[0]
	if on.Listed || s.Listed {
		return on.Listed == s.Listed && on.List == s.List
	}
	return s.KeepActive && s.Name() == on.Name() && s.Announcement == on.Announcement
}

func (t *termination) replaceSignals(signals []cbc.Signal) {
	t.stopSignals(h248.OnNewSignals, signals)
	kept := slices.Clone(t.runs)
	var fresh []*run
	for _, s := range signals {
		switch i := slices.IndexFunc(fresh, func(r *run) bool { return s.Listed && r.continues(s) }); {
		case i >= 0:
			fresh[i].signals = append(fresh[i].signals, s)
		case s.KeepActive && !s.Listed, slices.ContainsFunc(kept, func(r *run) bool { return r.continues(s) }):
		default:
			fresh = append(fresh, &run{signals: []cbc.Signal{s}})
		}
	}
	for _, r := range fresh {
		t.runs = append(t.runs, r)
		t.start(r)
	}
}

func (t *termination) stopSignals(why h248.Completion, except []cbc.Signal) {
	for _, r := range slices.Clone(t.runs) {
		if !slices.ContainsFunc(except, r.continues) {
			r.signals = r.signals[:1]
			t.end(r, why)
		}
	}
}

// end completes a run's signal, and starts the next.
func (t *termination) end(r *run, why h248.Completion) {
	s := r.signals[0]
	r.timer.Stop()
	r.poll.Stop()
	if r.signals, r.playing = r.signals[1:], nil; s.Notify&why != 0 {
		t.report(cbc.Event{Kind: cbc.Completed, Signal: s.Name(), End: why, Listed: s.Listed, List: s.List})
	}
	if len(r.signals) > 0 {
		t.start(r)
	} else {
		t.runs = slices.DeleteFunc(t.runs, func(other *run) bool { return other == r })
	}
}

func (t *termination) start(r *run) {
	s := r.signals[0]
	lasts := s.Duration
	switch s.Kind {
	case cbc.EstablishBNC:
		t.establish()
	case cbc.ModifyBNC:
		t.modify()
	case cbc.ReleaseBNC:
		t.release()
	case cbc.Transport:
		t.bear().Deliver(s.PDU)
	case cbc.PlayTone:
		if r.playing = (&playing{t.g.cfg.Tones[s.Tone], true}); s.Type == h248.Brief {
			lasts = briefTone
		}
		lasts = cmp.Or(lasts, usualTone)
	case cbc.Announce:
		// H.248.7: the cycles or the duration end it, whichever is sooner.
		sound := t.g.cfg.Announcements[s.Announcement]
		r.playing = &playing{sound, s.Cycles > 1 || s.Cycles == 0 && (lasts != 0 || s.Type == h248.OnOff)}
		cycles := time.Duration(max(s.Cycles, 1)) * sound.Duration()
		if !r.playing.repeats {
			cycles += lastPacket
		}
		if lasts == 0 || s.Cycles > 0 && cycles < lasts {
			lasts = cycles
		}
	case cbc.PlayKeys:
		lasts = t.sendKeys(s.Keys, min(max(cmp.Or(lasts, usualKey), shortestKey), longestKey))
	case cbc.CheckContinuity:
		t.checkContinuity(r, cmp.Or(lasts, checkTimeout))
		return
	case cbc.AnswerContinuity: // B.7.1.2: a loop, as on four wires
		if lasts == 0 {
			return
		}
	}
	if isBearerSignal(s) {
		t.end(r, h248.OnTimeOut)
	} else if s.Type != h248.OnOff {
		r.timer.Start(t.g.loop.After, lasts, func() { t.expire(r) })
	}
}

func (t *termination) expire(r *run) {
	t.end(r, h248.OnTimeOut)
	t.context.playSounds()
}

func (t *termination) signalling(kind cbc.SignalKind) bool {
	return slices.ContainsFunc(t.runs, func(r *run) bool { return r.signals[0].Kind == kind })
}

// sendKeys returns when the last will have gone. Keys wait their turn and are never
// cut short, so that a controller which sends each as it comes loses none.
func (t *termination) sendKeys(keys string, each time.Duration) (all time.Duration) {
	for _, key := range []byte(keys) {
		t.keys = append(t.keys, media.Digit{Key: key, Duration: each})
	}
	for _, d := range t.keys {
		all += d.Duration + keyGap
	}
	if len(t.keys) == len(keys) {
		t.sendKey()
	}
	return all
}

func (t *termination) sendKey() {
	if t.keySound = nil; len(t.keys) == 0 {
		return
	}
	d := t.keys[0]
	if !t.port.Dial(d) {
		i := strings.IndexByte("123A456B789C*0#D", d.Key) // Q.23
		row, column := []int{697, 770, 852, 941}[i/4], []int{1209, 1336, 1477, 1633}[i%4]
		tone, _ := media.ParseTone(fmt.Sprintf("%d+%d/%d,0/%d", row, column, d.Duration.Milliseconds(), keyGap.Milliseconds()))
		t.keySound = &playing{sound: tone}
	}
	t.keyTimer.Start(t.g.loop.After, d.Duration+keyGap, func() {
		t.keys = t.keys[1:]
		t.sendKey()
		t.context.playSounds()
	})
}

// checkContinuity sends the tone until it comes back, and then waits for it to go (B.7.2.1).
func (t *termination) checkContinuity(r *run, limit time.Duration) {
	finish := func(passed bool) {
		t.report(cbc.Event{Kind: cbc.Continuity, Passed: passed})
		t.expire(r)
	}
	var poll func()
	poll = func() {
		switch hears := t.port.Hears(checkHertz); {
		case hears && r.playing != nil:
			r.playing = nil
			t.context.playSounds()
		case !hears && r.playing == nil:
			finish(true)
			return
		}
		r.poll.Start(t.g.loop.After, checkPoll, poll)
	}
	r.playing = &playing{checkTone, true}
	r.timer.Start(t.g.loop.After, limit, func() { finish(false) })
	r.poll.Start(t.g.loop.After, checkPoll, poll)
}

// sound returns the latest of the termination's sounds that goes in a direction.
func (t *termination) sound(towards cbc.Direction) *playing {
	for _, r := range slices.Backward(t.runs) {
		direction := cmp.Or(r.signals[0].Direction, cbc.External)
		if t.kind == peerless { // 7.1.10.3: it has nowhere else to play
			direction = cbc.Both
		}
		if r.playing != nil && (direction == towards || direction == cbc.Both) {
			return r.playing
		}
	}
	return nil
}
