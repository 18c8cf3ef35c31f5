package integration

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/isolate"
)

// offloadSetting goes into every lab's settings. It changes only in a process that runs one isolated test.
var offloadSetting = "off"

func setOffload(l *lab.Lab) {
	l.Replace(`offload = "off"`, fmt.Sprintf("offload = %q", offloadSetting))
}

// withOffload reports whether the test is now in a namespace of its own, in which nothing may stay attached.
func withOffload(t *testing.T, setting string) bool {
	t.Helper()
	if !isolate.Run(t, guestBinary+"="+binary) {
		return false
	}
	offloadSetting = setting
	t.Cleanup(func() {
		if n := isolate.Attached(t); n != 0 {
			t.Errorf("%d programs are still attached", n)
		}
	})
	return true
}

// These are the tests that carry media in different ways. Their tandems share one loopback interface.
func TestCallsGoTheSameWithOffload(t *testing.T) {
	if !withOffload(t, "on") {
		return
	}
	for name, test := range map[string]func(*testing.T){
		"pairings": TestEveryPairingIsHeardBothWays, "offers": TestAudioFollowsOffersAndAnswers, "NAT": TestCallerBehindNATReachesAPrivateCableNetwork,
		"IPv6": TestIPv6, "sounds": TestRingbackMusicAndAnnouncementsAreHeard, "codec change": TestAChangeOfCodecIsHeard,
		"call waiting": TestCallWaitingIsHeard, "three-way": TestThreeWayAndTransferAreHeard, "echo": TestEmergencyCallAndEchoAreHeard,
		"gateways": TestCallsThroughGatewaysAreHeard, "kills": TestCallsOutliveTwoKills, "upgrades": TestUpgradeUnderCalls,
		"host killed": TestPluginDoesNotOutliveItsHost, "both killed": TestTheNextStartClearsUpAfterBothProcesses,
	} {
		t.Run(name, test)
	}
}

func awaitOffloaded(t *testing.T, l *lab.Lab, calls int) (up []bridge.Call) {
	t.Helper()
	await(t, "every call to be offloaded", func() bool {
		up, _ = lab.Get[[]bridge.Call](t.Context(), l, "/api/v1/calls?limit=1000")
		return len(up) == calls && !slices.ContainsFunc(up, func(c bridge.Call) bool { return !c.Caller.Offloaded || !c.Callee.Offloaded })
	})
	return up
}

func TestOffloadedCallsLoseNoPacket(t *testing.T) {
	if withOffload(t, "on") {
		loseNoPacket(t, 20)
	}
}

func loseNoPacket(t *testing.T, calls int) {
	t.Helper()
	c := newCity(t, calls, 4*calls)
	up := c.talk(calls)
	awaitOffloaded(t, c.Lab, calls)
	c.Audio.Settle()
	c.Audio.Count()
	for _, blow := range []struct {
		name string
		deal func()
	}{
		{"a crash", c.kill},
		{"two crashes", func() { c.kill(); c.kill() }},
		{"a freeze", func() {
			frozen := c.status().PID
			check(t, syscall.Kill(frozen, syscall.SIGSTOP))
			await(t, "the host to kill it", func() bool { running, _ := processState(frozen); return !running })
		}},
		{"an upgrade", func() { folder{t, c.Dir}.says(0, "upgrade", fmt.Sprint(calls, " calls up")) }},
	} {
		blow.deal()
		awaitOffloaded(t, c.Lab, calls)
		await(t, "more audio", func() bool { return c.status().RTPOffloaded > uint64(2*calls*10) })
		c.awaitAudio(calls)
		if lost, count := c.Audio.Settle(), c.Audio.Count(); lost != 0 || count.Breaks != 0 || isolate.Attached(t) != 1 {
			t.Errorf("%s has lost %d packets of %d, made %d breaks, and left %d programs", blow.name, lost, count.Sent, count.Breaks, isolate.Attached(t))
		}
	}

	// A plugin that starts with offload off removes what it finds, and relays the calls itself.
	c.Replace(`offload = "on"`, `offload = "off"`)
	must(c.Write())
	c.kill()
	await(t, "the program to go", func() bool { return isolate.Attached(t) == 0 })
	await(t, "audio from userspace", func() bool { return c.status().RTPSent > uint64(2*calls*25) })
	if c.awaitAudio(calls); c.Audio.Count().Breaks == 0 {
		t.Error("no break is counted where the numbering has skipped")
	}
	await(t, "the trunk", func() bool { return c.status().TrunksUp == len(c.Trunks) })
	c.hangUp(up)
}

func TestOffloadedCallTimesOutOnlyWhenSilent(t *testing.T) {
	if !withOffload(t, "on") {
		return
	}
	l := newLab(t)
	l.Set("[media]", `timeout = "2s"`)
	f, caller, callee := folder{t, serve(t, l).Dir}, l.Lines[0], l.Lines[1]
	check(t, lab.Connect(t.Context(), caller, callee))
	check(t, lab.Talk(t.Context(), caller, callee))
	id := awaitOffloaded(t, l, 1)[0].ID
	f.says(0, "calls show "+id, "offloaded both ways")
	await(t, "twice the timeout", func() bool { return must(lab.Get[bridge.Status](t.Context(), l, "/api/v1/status")).RTPOffloaded > 400 })
	caller.Say(0)
	callee.Say(0)
	if r := awaitRecords(t, l, 1)[0]; r.Cause != 102 || r.Caller.Received < 80 || r.Caller.Received != r.Callee.Sent || r.Caller.Lost != 0 || r.Caller.Offloaded {
		t.Errorf("the record is %+v", r)
	}
}

func TestOffloadSaysWhatItLacks(t *testing.T) {
	if !withOffload(t, "auto") {
		return
	}
	// withOnly returns a tandem that has no capabilities but those.
	withOnly := func(l *lab.Lab, capabilities string) string {
		return writeProgram(t, filepath.Join(l.Dir, "confined"), fmt.Appendf(nil, "#!/bin/sh\nexec setpriv --inh-caps=-all --bounding-set=-all%s %s \"$@\"\n", capabilities, binary))
	}
	talk := func(capabilities string) *lab.Lab {
		l := newLab(t)
		check(t, l.Serve(t.Context(), withOnly(l, capabilities)))
		check(t, lab.Connect(t.Context(), l.Lines[0], l.Lines[1]))
		check(t, lab.Talk(t.Context(), l.Lines[0], l.Lines[1]))
		if capabilities != "" {
			awaitOffloaded(t, l, 1)
		}
		check(t, lab.Part(t.Context(), l.Lines[0], l.Lines[1]))
		return l
	}
	if log := talk("").Log(); strings.Count(log, "offload") != 1 || !strings.Contains(log, "lacks CAP_BPF and CAP_NET_ADMIN") || isolate.Attached(t) != 0 {
		t.Errorf("with no capabilities, the log is:\n%s", log)
	}
	talk(",+bpf,+net_admin")
	offloadSetting = "on"
	for has, lacks := range map[string]string{",+bpf": "CAP_NET_ADMIN", ",+net_admin": "CAP_BPF"} {
		l := newLab(t)
		out, err := exec.Command(withOnly(l, has), "serve", "-c", must(l.Write())).CombinedOutput()
		if want := `tandem.toml:12: offload is "on", but the process lacks ` + lacks + ";"; err == nil || !strings.Contains(string(out), want) {
			t.Errorf("want %q, and got %v: %s", want, err, out)
		}
	}
}
