package integration

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/load"
	"github.com/tandemgw/tandem/plugin"
)

func TestCallsOutliveTwoKills(t *testing.T) {
	t.Parallel()
	outliveTwoKills(t, 20)
}

// outliveTwoKills returns the longest silence in any call.
func outliveTwoKills(t *testing.T, calls int) time.Duration {
	t.Helper()
	c, ctx := newCity(t, calls, 4*calls), t.Context()
	up := c.talk(calls)
	for range 2 {
		c.kill()
		await(t, "audio from the new plugin", func() bool { return c.status().RTPSent > uint64(2*calls*25) })
		c.awaitAudio(calls)
	}
	silence := c.Audio.Count().LongestSilence
	await(t, "the trunk", func() bool { return c.status().TrunksUp == len(c.Trunks) })

	for _, held := range []bool{true, false} {
		for _, d := range up {
			check(t, d.Hold(ctx, held))
		}
		for n := 1; n < calls; n += 2 {
			await(t, "the exchange to hear of a hold", func() bool { return c.Exchanged(number(n)).Status().Held == held })
		}
	}
	for _, held := range []bool{true, false} {
		for n := range up {
			if n%2 == 1 {
				c.Exchanged(number(n)).Hold(held)
				continue
			}
			await(t, "a line to be armed", func() bool { return c.Status(n).Armed })
			c.Flash(n)
		}
		await(t, "the callers to hear of a hold", func() bool {
			return !slices.ContainsFunc(up, func(d *load.Dialog) bool { return d.Held() != held })
		})
	}
	c.awaitAudio(calls)

	for n, d := range up[:calls/2] {
		if n%2 == 0 {
			c.HangUp(n)
		} else {
			c.Exchanged(number(n)).Release(bicc.CauseNormalClearing)
		}
		await(t, "a BYE", d.Ended)
	}
	c.hangUp(up)
	records := c.answered()
	for n := range calls {
		if r := records[number(n)]; len(r) != 1 || r[0].Cause != 16 {
			t.Errorf("call %d has the records %+v", n, r)
		}
	}
	return silence
}

func TestEveryAnsweredCallHasOneRecord(t *testing.T) {
	t.Parallel()
	killAtRandom(t, 5)
}

// killAtRandom kills the plugin under a stream of short calls, each to a number of its own.
func killAtRandom(t *testing.T, kills int) {
	t.Helper()
	lines := 200 * kills
	c := newCity(t, lines, 1000)
	calling, stop := context.WithCancel(t.Context())
	var answered sync.Map
	var caller sync.WaitGroup
	caller.Go(func() {
		load.Offer(calling, 100, time.Duration(lines)*time.Second/100, func(n int) {
			d, err := c.Call(t.Context(), number(n))
			if err != nil {
				return
			}
			answered.Store(number(n), d)
			time.Sleep(time.Duration(n*37%900) * time.Millisecond)
			if err := d.HangUp(t.Context()); err != nil && !d.Ended() {
				t.Errorf("hanging up call %d: %v", n, err)
			}
		})
	})
	random := rand.New(rand.NewPCG(9, 9))
	for range kills {
		time.Sleep(time.Duration(random.IntN(1200)) * time.Millisecond)
		c.kill()
	}
	stop()
	caller.Wait()
	c.awaitRest()
	records, count := c.answered(), 0
	for number := range answered.Range {
		if count++; len(records[number.(string)]) == 0 {
			t.Errorf("the call to %s has no record", number)
		}
	}
	for number, r := range records {
		if len(r) > 1 {
			t.Errorf("the call to %s has the records %+v", number, r)
		}
	}
	if t.Logf("%d kills; callers saw %d answers, and %d records have one", kills, count, len(records)); count == 0 {
		t.Error("no call was answered")
	}
}

func TestUpgradeUnderCalls(t *testing.T) {
	t.Parallel()
	upgradeUnderCalls(t, 10)
}

func upgradeUnderCalls(t *testing.T, calls int) time.Duration {
	t.Helper()
	c := newCity(t, calls, 4*calls)
	up := c.talk(calls)
	file := func(name string, content []byte) string { return writeProgram(t, filepath.Join(c.Dir, name), content) }
	upgrade := func(args ...string) (string, error) {
		out, err := exec.Command(binary, append([]string{"upgrade", "-c", filepath.Join(c.Dir, "tandem.toml")}, args...)...).CombinedOutput()
		return string(out), err
	}
	content := append(must(os.ReadFile(binary)), "newer"...)
	newer, first := file("newer", content), c.status().PID
	for says, args := range map[string][]string{
		"checksum":            {newer, "--sha256", strings.Repeat("0", 64)},
		"not a tandem plugin": {file("broken", []byte("#!/bin/sh\nexit 1\n"))},
	} {
		if out, err := upgrade(args...); err == nil || !strings.Contains(out, says) || c.status().PID != first {
			t.Errorf("%v gave %v: %s", args, err, out)
		}
	}
	if out, err := upgrade(newer, "--sha256", fmt.Sprintf("%x", sha256.Sum256(content))); err != nil || !strings.Contains(out, fmt.Sprint(calls, " calls up")) {
		t.Fatalf("%v: %s", err, out)
	}
	running := func() string { return must(os.Readlink(fmt.Sprintf("/proc/%d/exe", c.status().PID))) }
	await(t, "audio from the new plugin", func() bool { return c.status().RTPSent > uint64(2*calls*25) })
	c.awaitAudio(calls)
	silence := c.Audio.Count().LongestSilence
	if c.kill(); running() != newer {
		t.Errorf("after a crash, %s runs", running())
	}

	// This one gets as far as opening its sockets.
	settings := filepath.Join(c.Dir, "tandem.toml")
	check(t, os.WriteFile(settings, []byte(strings.Replace(c.Settings, c.NCS.String(), c.Phone.Addr().String(), 1)), 0o600))
	if out, err := upgrade(binary); err == nil || !strings.Contains(out, "in use") || running() != newer {
		t.Errorf("%v, and %s runs: %s", err, running(), out)
	}
	c.awaitAudio(calls)
	c.hangUp(up)
	return silence
}

func TestARestartSurvivesAnAdminPortThatIsTaken(t *testing.T) {
	t.Parallel()
	c := newCity(t, 2, 8)
	up := c.talk(2)
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	check(t, os.WriteFile(filepath.Join(c.Dir, "tandem.toml"), []byte(strings.Replace(c.Settings, c.Admin.String(), taken.Addr().String(), 1)), 0o600))
	c.kill()
	await(t, "audio from the new plugin", func() bool { return c.status().RTPSent > 100 })
	c.hangUp(up)
}

func TestAWebRTCCallIsReleasedOnEveryLegAfterACrash(t *testing.T) {
	t.Parallel()
	l, ctx := newLab(t), t.Context()
	l.Set("[media]", fmt.Sprintf("webrtc = %q", lab.FreePort()))
	gateway, _ := hostPlugin(t, l)
	offer := "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\nm=audio 9 UDP/TLS/RTP/SAVPF 0 8\r\nc=IN IP4 0.0.0.0\r\na=mid:0\r\na=rtcp-mux\r\n" +
		"a=ice-ufrag:abcd\r\na=ice-pwd:abcdefghijklmnopqrstuvwx\r\na=setup:actpass\r\na=fingerprint:sha-256 " + strings.Repeat("AB:", 31) + "AB\r\n"
	var calls []*plugin.Call
	for _, callee := range []lab.Phone{l.Lines[0], l.Trunks[0]} {
		call := must(gateway.Dial(ctx, plugin.Setup{To: callee.Number(), SDP: []byte(offer)}))
		check(t, callee.Ring(ctx))
		check(t, callee.Answer(ctx))
		for event := range call.Events() {
			if answer, ok := event.(plugin.Answer); ok && strings.Contains(string(answer.SDP), "a=ice-lite") {
				break
			}
		}
		check(t, call.Err())
		calls = append(calls, call)
	}
	check(t, syscall.Kill(must(lab.Get[bridge.Status](ctx, l, "/api/v1/status")).PID, syscall.SIGKILL))
	for _, call := range calls {
		if await(t, "the host's leg to end", func() bool { return call.Err() != nil }); !errors.Is(call.Err(), plugin.CauseTemporaryFailure) {
			t.Errorf("it ended with %v", call.Err())
		}
	}
	await(t, "the line's connection to be deleted", func() bool { return l.Lines[0].Status().Connections == 0 })
	await(t, "the trunk's leg to end", l.Trunks[0].Released)
	check(t, l.Lines[0].HangUp(ctx))
	check(t, l.AwaitIdle(ctx))
	if records := awaitRecords(t, l, len(calls)); slices.ContainsFunc(records, func(r bridge.Call) bool { return r.Cause != 41 || r.Answered.IsZero() }) {
		t.Errorf("the records are %+v", records)
	}
}

func TestTheNextStartClearsUpAfterBothProcesses(t *testing.T) {
	t.Parallel()
	const calls = 10
	c := newCity(t, calls, 4*calls)
	c.talk(calls)
	child := c.status().PID
	check(t, syscall.Kill(child, syscall.SIGSTOP)) // or it would release its calls when the host goes
	c.Stop(syscall.SIGKILL)
	_ = syscall.Kill(child, syscall.SIGKILL) // the kernel may have been first
	await(t, "the plugin to go", func() bool { running, _ := processState(child); return !running })
	if c.Idle() != calls/2 || c.Trunks[0].Busy() != calls/2 {
		t.Fatalf("%d lines are idle and %d CICs busy, with nobody to release them", c.Idle(), c.Trunks[0].Busy())
	}
	check(t, c.Start(t.Context(), binary))
	for n := 0; n < calls; n += 2 {
		await(t, "a connection to be deleted", func() bool { return c.Status(n).Connections == 0 })
		c.HangUp(n)
	}
	c.awaitRest()
	records := c.answered()
	for n := range calls {
		if r := records[number(n)]; len(r) != 1 || r[0].Cause != 41 || r[0].Ended.IsZero() {
			t.Errorf("call %d has the records %+v", n, r)
		}
	}
}

func TestCallsGoOnWithAFullDisk(t *testing.T) {
	t.Parallel()
	const calls = 6
	c := newCity(t, calls, 4*calls)
	limit := func(bytes uint64) {
		check(t, unix.Prlimit(c.status().PID, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
	}
	limit(0)
	up := c.talk(calls)
	await(t, "the alarm", func() bool { return slices.Contains(c.status().Alarms, "the state file cannot be written") })
	if out, err := exec.Command(binary, "upgrade", "-c", filepath.Join(c.Dir, "tandem.toml")).CombinedOutput(); err == nil || !strings.Contains(string(out), "cannot be written") {
		t.Fatalf("an upgrade gave %v: %s", err, out)
	}
	c.hangUp(up)
	limit(unix.RLIM_INFINITY)
	await(t, "the alarm to end", func() bool { return len(c.status().Alarms) == 0 })
	if c.kill(); len(c.answered()) != calls {
		t.Errorf("the records are %+v", c.answered())
	}
}

func TestAStateFolderHasOneUser(t *testing.T) {
	t.Parallel()
	first, second := serve(t, newLab(t)), newLab(t)
	second.Replace(`"state"`, fmt.Sprintf("%q", filepath.Join(first.Dir, "state")))
	if out, err := exec.Command(binary, "serve", "-c", must(second.Write())).CombinedOutput(); err == nil || !strings.Contains(string(out), "another process") {
		t.Errorf("%v: %s", err, out)
	}
	check(t, lab.Connect(t.Context(), first.Lines[0], first.Trunks[0]))
}

func TestADamagedOrNewerStateFileIsRefusedByName(t *testing.T) {
	t.Parallel()
	l := serve(t, newLab(t))
	l.Stop(syscall.SIGTERM)
	path := filepath.Join(l.Dir, "state", "tandem.db")
	db := must(bolt.Open(path, 0o600, nil))
	check(t, db.Update(func(tx *bolt.Tx) error { return tx.Bucket([]byte("tandem")).Put([]byte("format"), []byte("99")) }))
	check(t, db.Close())
	newer := must(os.ReadFile(path))
	for says, content := range map[string][]byte{"newer version": newer, "damaged": newer[:2*os.Getpagesize()]} {
		check(t, os.WriteFile(path, content, 0o600))
		out, err := exec.Command(binary, "serve", "-c", must(l.Write())).CombinedOutput()
		if text := string(out); err == nil || !strings.Contains(text, path) || !strings.Contains(text, says) {
			t.Errorf("%s gave %v: %s", says, err, out)
		}
		if !slices.Equal(must(os.ReadFile(path)), content) {
			t.Errorf("%s: the file was changed", says)
		}
	}
}

func exported(t *testing.T, l *lab.Lab) (all []bridge.Call) {
	t.Helper()
	for {
		page := must(lab.Get[[]bridge.Call](t.Context(), l, fmt.Sprint("/api/v1/records?limit=1000&offset=", len(all))))
		if all = append(all, page...); len(page) == 0 {
			return all
		}
	}
}
