package integration

import (
	"strings"
	"syscall"
	"testing"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/load"
)

// A city is tandem serve among peers that can load it.
type city struct {
	*load.City
	t     *testing.T
	lines int
}

// newCity starts tandem, and returns when every line is armed.
func newCity(t *testing.T, lines, terminations int, vary ...func(*load.City)) city {
	t.Helper()
	audio := must(load.NewAudio(lab.Loopback))
	t.Cleanup(audio.Close)
	c := city{must(load.NewCity(lines, terminations, audio)), t, lines}
	t.Cleanup(func() {
		c.Close()
		if log := c.Log(); t.Failed() || strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			var notable strings.Builder
			for line := range strings.Lines(log) {
				if !strings.Contains(line, "level=INFO") && !strings.Contains(line, `msg="call routed"`) {
					notable.WriteString(line)
				}
			}
			t.Errorf("tandem's log, less the routine:\n%.4000s", &notable)
		}
	})
	setOffload(c.Lab)
	for _, change := range vary {
		change(c.City)
	}
	check(t, c.Start(t.Context(), binary))
	c.awaitRest()
	return c
}

// status is empty while the plugin is down.
func (c city) status() bridge.Status {
	s, _ := lab.Get[bridge.Status](c.t.Context(), c.Lab, "/api/v1/status")
	return s
}

// awaitRest waits until nothing is left of any call, in tandem or at its peers.
func (c city) awaitRest() {
	c.t.Helper()
	var err error
	for range 4 { // a large town takes its time, and so does a lost message
		if err = lab.Await(c.t.Context(), "every line to be idle", func() bool { return c.Idle() == c.lines }); err == nil {
			if err = c.AwaitIdle(c.t.Context()); err == nil {
				return
			}
		}
	}
	for n := range c.lines {
		if s := c.Status(n); !s.Armed || s.OffHook || s.Connections > 0 {
			_, _, _, messages := askAdmin(c.t, c.Lab, "", "GET /api/v1/lines/"+load.Number(n)+"/messages")
			c.t.Logf("line %d is left as %+v, after %s", n, s, messages[max(len(messages)-4000, 0):])
			break
		}
	}
	c.t.Fatalf("%v; %d lines are, and %d CICs are busy", err, c.Idle(), c.Trunks[0].Busy())
}

// number is that of a line for an even n, and behind the trunk for an odd one.
func number(n int) string {
	if n%2 == 0 {
		return load.Number(n)
	}
	return load.TrunkNumber(n)
}

// talk places calls to the first numbers, and returns when each is heard both ways.
func (c city) talk(calls int) (up []*load.Dialog) {
	c.t.Helper()
	for n := range calls {
		d, err := c.Call(c.t.Context(), number(n))
		check(c.t, err)
		c.Audio.Talk(d.Audio, load.PCMU)
		up = append(up, d)
	}
	c.awaitAudio(calls)
	c.Audio.Count()
	return up
}

func (c city) awaitAudio(calls int) {
	c.t.Helper()
	await(c.t, "every call to be heard", func() bool { return c.Audio.Heard() == calls })
}

func (c city) hangUp(calls []*load.Dialog) {
	c.t.Helper()
	for _, d := range calls {
		check(c.t, d.HangUp(c.t.Context()))
	}
	c.awaitRest()
}

// kill kills the plugin, and returns when the next one answers.
func (c city) kill() {
	c.t.Helper()
	var old int
	await(c.t, "a plugin", func() bool { old = c.status().PID; return old != 0 })
	check(c.t, syscall.Kill(old, syscall.SIGKILL))
	await(c.t, "the next plugin", func() bool { next := c.status().PID; return next != 0 && next != old })
}

// answered returns the records of the calls that were, by the number called.
func (c city) answered() map[string][]bridge.Call {
	c.t.Helper()
	byNumber := map[string][]bridge.Call{}
	for _, r := range exported(c.t, c.Lab) {
		if !r.Answered.IsZero() {
			byNumber[r.To] = append(byNumber[r.To], r)
		}
	}
	return byNumber
}
