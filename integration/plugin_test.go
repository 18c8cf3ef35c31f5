package integration

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/plugin"
)

// hostPlugin makes the test the host. Tests that look for their plugin among its children are not parallel.
func hostPlugin(t *testing.T, l *lab.Lab) (*plugin.Gateway, *output) {
	t.Helper()
	log := &output{}
	sum := fmt.Sprintf("%x", sha256.Sum256(must(os.ReadFile(binary))))
	gateway, err := plugin.Load(t.Context(), plugin.Options{Path: binary, Settings: must(l.Write()), SHA256: sum, Logger: slog.New(slog.NewTextHandler(log, nil))})
	check(t, err)
	t.Cleanup(func() {
		if gateway.Close(); t.Failed() || strings.Contains(log.String(), "DATA RACE") {
			t.Errorf("the log ends:\n%s", log.String()[max(len(log.String())-8000, 0):])
		}
	})
	check(t, l.AwaitIdle(t.Context()))
	return gateway, log
}

func TestLoadSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	good := must(l.Write())
	file := func(name, content string) string {
		check(t, os.WriteFile(filepath.Join(l.Dir, name), []byte(content), 0o600))
		return filepath.Join(l.Dir, name)
	}
	script := func(name, body string) string {
		return writeProgram(t, filepath.Join(l.Dir, name), []byte("#!/bin/sh\n"+body+"\n"))
	}
	for _, tc := range []struct {
		opts plugin.Options
		is   error
		says string
	}{
		{plugin.Options{Path: filepath.Join(l.Dir, "missing"), Settings: good}, fs.ErrNotExist, "missing"},
		{plugin.Options{Path: "no-such-tandem", Settings: good}, fs.ErrNotExist, "not in PATH"},
		{plugin.Options{Path: binary, Settings: good, SHA256: strings.Repeat("0", 64)}, plugin.ErrChecksum, binary},
		{plugin.Options{Path: script("newer", "echo '1|2|unix|/none|grpc'; exec sleep 60"), Settings: good}, plugin.ErrVersion, "newer"},
		{plugin.Options{Path: script("other", "echo hello"), Settings: good}, nil, "not a tandem plugin"},
		{plugin.Options{Path: binary, Settings: file("bad.toml", "\n[media]\naddress = 7\n")}, plugin.ErrSettings, "bad.toml:3: address"},
	} {
		_, err := plugin.Load(t.Context(), tc.opts)
		if err == nil || tc.is != nil && !errors.Is(err, tc.is) || !strings.Contains(err.Error(), tc.says) {
			t.Errorf("%+v gave %v", tc.opts, err)
		}
	}
}

func TestFailedPluginIsReplaced(t *testing.T) {
	l := newLab(t)
	gateway, log := hostPlugin(t, l)
	ctx := t.Context()
	check(t, gateway.SetMessageWaiting(ctx, l.Lines[1].Number(), true))
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		call := must(gateway.Dial(ctx, plugin.Setup{To: l.Lines[0].Number()}))
		check(t, l.Lines[0].Ring(ctx))
		old := pluginOf(os.Getpid())
		if old == 0 {
			t.Fatal("there is no plugin")
		}
		check(t, syscall.Kill(old, signal))
		await(t, "the call to end", func() bool { return call.Err() != nil })
		if err := call.Err(); !errors.Is(err, plugin.ErrUnavailable) || !errors.Is(err, plugin.CauseTemporaryFailure) {
			t.Errorf("the call ended with %v", err)
		}
		await(t, "the old plugin to go", func() bool { running, _ := processState(old); return !running })
		await(t, "a new one", func() bool { return gateway.Err() == nil })
		check(t, l.AwaitIdle(ctx)) // it has stopped the ringing, and deleted the connection
	}
	check(t, lab.Connect(ctx, l.Lines[0], l.Trunks[0]))
	l.Trunks[0].Release(bicc.CauseNormalClearing)
	l.Trunks[1].Close()
	for _, want := range []string{`level=INFO msg="call answered" call=`, `level=WARN msg="trunk is down" trunk=paris`, "it stopped answering"} {
		await(t, want, func() bool { return strings.Contains(log.String(), want) })
	}
}

func TestPluginDoesNotOutliveItsHost(t *testing.T) {
	t.Parallel()
	l := serve(t, newLab(t))
	child := pluginOf(l.PID())
	dir := string(regexp.MustCompile("PLUGIN_UNIX_SOCKET_DIR=([^\x00]+)").FindSubmatch(must(os.ReadFile(fmt.Sprintf("/proc/%d/environ", child))))[1])
	if entries, mode := must(os.ReadDir(dir)), must(os.Stat(dir)).Mode().Perm(); len(entries) != 1 || entries[0].Type() != os.ModeSocket || mode != 0o700 {
		t.Errorf("the socket's folder has mode %v and holds %v", mode, entries)
	}
	check(t, lab.Connect(t.Context(), l.Lines[0], l.Trunks[0]))
	l.Stop(syscall.SIGKILL)
	await(t, "the plugin to exit", func() bool { running, _ := processState(child); return !running })
	await(t, "both legs to be released", func() bool { return l.Trunks[0].Released() && l.Lines[0].Status().Connections == 0 })
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || l.Trunks[0].Status().Cause != 41 {
		t.Errorf("left the folder (%v) and %+v", err, l.Trunks[0].Status())
	}
}

// An end is a host's own RTP port.
type end struct {
	*handset.Handset
	payloadType uint8
}

func newEnd(t *testing.T, addr string, payloadType uint8) end {
	t.Helper()
	e := end{handset.New(must(handset.ListenUDP(netip.AddrPortFrom(netip.MustParseAddr(addr), 0)))), payloadType}
	t.Cleanup(e.Close)
	return e
}

func (e end) describe() []byte {
	audio := sdp.Media{Kind: sdp.Audio, Proto: sdp.AVP, Port: e.Local().Port(), Formats: []sdp.Format{{Type: e.payloadType}}}
	return (&sdp.Session{Addr: e.Local().Addr(), Media: []sdp.Media{audio}}).Marshal()
}

func (e end) connect(description []byte) {
	e.Connect(handset.Path{Remote: must(sdp.Parse(description)).Media[0].AddrPort(), PayloadType: e.payloadType, Send: true, Receive: true})
}

func TestAudioFollowsOffersAndAnswers(t *testing.T) {
	t.Parallel()
	l, ctx := newLab(t), t.Context()
	gateway, _ := hostPlugin(t, l)
	line := l.Lines[0]
	check(t, line.Dial(ctx, "2025550177"))
	call := must(gateway.Accept(ctx))

	announcement := newEnd(t, "127.0.0.1", handset.PCMU)
	announcement.connect(call.Setup().SDP)
	announcement.Say(400)
	check(t, call.Progress(ctx, plugin.Progress{EarlyMedia: true, SDP: announcement.describe()}))
	await(t, "early media", func() bool { return line.Hears(400) })

	talks := func(e end, hertz float64) {
		t.Helper()
		e.Say(hertz)
		line.Say(hertz + 100)
		await(t, fmt.Sprint(hertz, " Hz both ways"), func() bool { return line.Hears(hertz) && e.Hears(hertz+100) })
	}
	answerer := newEnd(t, "127.0.0.2", handset.PCMU) // another fork, while the announcement plays on
	answerer.connect(call.Setup().SDP)
	check(t, call.Answer(ctx, answerer.describe()))
	talks(answerer, 600)

	if _, err := call.Offer(ctx, []byte("m=audio 9 RTP/AVP 18")); !errors.Is(err, plugin.ErrSDP) {
		t.Errorf("G.729 gave %v", err)
	}
	talks(answerer, 800)

	moved := newEnd(t, "127.0.0.3", handset.PCMA)
	moved.connect(must(call.Offer(ctx, moved.describe())))
	talks(moved, 1000)
}
