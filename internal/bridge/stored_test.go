package bridge_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/store"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/internal/test/promise"
	"github.com/tandemgw/tandem/internal/test/rig"
)

var storeAs = flag.String("store", "", "make the state folders of api/stored, under this format's number")

const (
	stored = "../../api/stored"
	// storedPorts are where the stored calls have their audio. No other test uses them.
	storedPorts = 7000
)

// A memory is what a gateway must not lose in a restart.
type memory struct {
	Time      time.Time         `json:"time"`
	Calls     []rememberedCall  `json:"calls"`
	Records   []bridge.Call     `json:"records"`
	Lines     []rememberedLine  `json:"lines"`
	Strangers []string          `json:"unprovisioned"`
	Blocked   []bridge.Circuits `json:"blocked"`
	Groups    map[string]int    `json:"groups"`
	Waiting   int               `json:"records_waiting"`
}

type rememberedCall struct {
	ID, From, FromName, To, In, Out string
	Answered                        time.Time
	Emergency                       bool
}

type rememberedLine struct {
	Number                         string
	Address                        netip.AddrPort
	Forwarding                     settings.Forwards
	DoNotDisturb, RejectsAnonymous bool
	BlockedCallers                 string
}

func memoryOf(g *bridge.Gateway) memory {
	m := memory{Time: time.Now(), Groups: map[string]int{}, Waiting: g.Status().RecordsWaiting}
	for _, c := range g.Calls() {
		m.Calls = append(m.Calls, rememberedCall{c.ID, c.From, c.FromName, c.To, c.In, c.Out, c.Answered, c.Emergency})
	}
	for c, err := range g.Records(bridge.RecordFilter{}) {
		m.Records = append(m.Records, rig.Must(c, err))
	}
	for _, l := range g.Lines(bridge.LineFilter{}) {
		d := rig.Must(g.Line(l.Number))
		m.Lines = append(m.Lines, rememberedLine{d.Number, d.Address, d.Forwarding, d.DoNotDisturb, d.RejectAnonymous, fmt.Sprint(d.BlockedCallers)})
	}
	for _, s := range g.Strangers() {
		m.Strangers = append(m.Strangers, s.Domain)
	}
	circuits, _ := g.Circuits("london")
	for _, c := range circuits {
		if c.State == "blocked" {
			m.Blocked = append(m.Blocked, c)
		}
	}
	for _, n := range g.Nodes() {
		m.Groups[n.Name] = n.Groups
	}
	return m
}

// The folders are as a crash leaves them, with calls up and changes that are not yet committed.
func TestStoredStateOpensWhole(t *testing.T) {
	folders := rig.Must(filepath.Glob(stored + "/*/*/state"))
	if len(folders) == 0 {
		t.Fatal("there is no stored state")
	}
	for _, state := range folders {
		t.Run(state[len(stored)+1:], func(t *testing.T) {
			dir := t.TempDir()
			if err := os.CopyFS(dir, os.DirFS(filepath.Dir(state))); err != nil {
				t.Fatal(err)
			}
			engine := rig.Must(media.NewEngine(media.Config{Addrs: []netip.Addr{rig.SIPAddr.Addr()}, FirstPort: storedPorts, LastPort: storedPorts + 999}))
			defer engine.Close()
			synctest.Test(t, func(t *testing.T) { reopen(t, dir, engine) })
		})
	}
}

func reopen(t *testing.T, dir string, engine *media.Engine) {
	want := rig.Must(os.ReadFile(filepath.Join(dir, "want.json")))
	var then memory
	if err := json.Unmarshal(want, &then); err != nil {
		t.Fatal(err)
	}
	time.Sleep(time.Until(then.Time))
	path, log := filepath.Join(dir, "tandem.toml"), slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelError}))
	s := rig.Must(settings.Load(path))
	rig.Must(settings.LoadAccepted(path, s.State))
	var bus cluster.Bus
	if s.Cluster != nil {
		bus = rig.DownBus()
	}
	var run struct {
		Last struct{ Host string }
	}
	if err := json.Unmarshal(tableOf(t, s.State, "run"), &run); err != nil {
		t.Fatal(err)
	}
	journal := tableOf(t, s.State, "journal")

	g := rig.Must(bridge.Start(s, run.Last.Host, engine, &memnet.Network{}, bus, log))
	promise.Holds(t, want, rig.Must(json.Marshal(memoryOf(g))))
	// All that the journal had of each call is still known, since it can be written again.
	g.Abandon(true)
	promise.HasFields(t, journal, tableOf(t, s.State, "journal"))
	time.Sleep(time.Minute)
}

// tableOf reads a table from a copy of a state folder, as one JSON object.
func tableOf(t *testing.T, state, name string) []byte {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(state)); err != nil {
		t.Fatal(err)
	}
	s := rig.Must(store.Open(dir, slog.Default()))
	defer s.Close()
	return rig.Must(json.Marshal(rig.Must(store.NewTable[json.RawMessage](s, name).All())))
}

// keep copies a running product's files. It refuses to replace any.
func keep(r *rig.Rig, name string) {
	dir, want := filepath.Join(stored, *storeAs, name), rig.Must(json.MarshalIndent(memoryOf(r.Bridge()), "", "  "))
	synctest.Wait()
	if err := os.CopyFS(dir, os.DirFS(r.Dir())); err != nil {
		r.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "want.json"), append(want, '\n'), 0o644); err != nil {
		r.Fatal(err)
	}
}

// storing reports whether this run is to add the folders of a new format. The scenes are played all the same, so that they stay fit for that.
func storing() bool { return *storeAs != "" }

func TestStoredStateCanBeMade(t *testing.T) {
	opts := subscribe("three_way", "2:forwarding", "2:do_not_disturb", "2:reject_anonymous", "2:block_caller")
	opts.FirstPort = storedPorts
	opts.Lines += "\n5550104,aaln/1@roaming.example.net,dynamic,Roaming"
	rig.Run(t, opts, func(r *rig.Rig) {
		r.NewMTA(netip.MustParseAddrPort("127.0.1.7:2427"), "roaming.example.net").Restart()
		r.NewMTA(netip.MustParseAddrPort("127.0.1.8:2427"), "unknown.example.net").Restart()
		missed := r.Proxy.Call(rig.Line2, rig.SDP("0"))
		rig.Pass(time.Second)
		lift(r.MTA.Line(2))
		missed.Want("200")
		missed.Send("ACK", "").Bye()
		for _, code := range []string{"*60", "*77", "*78", "*90" + rig.Line1 + "#"} {
			hangUp(r.MTA.Line(2))
			dial(lift(r.MTA.Line(2)), code)
			rig.Pass(5 * time.Second)
		}
		hangUp(r.MTA.Line(2))
		if err := r.Bridge().Block("london", 900, 909, true); err != nil {
			r.Fatal(err)
		}

		held := r.Answered()
		flash(r.MTA.Line(1))
		reinvited(held, "a=sendonly")
		dial(r.MTA.Line(1), "5550103#")
		lift(r.MTA.Line(4))
		r.Pickup(3, "112")
		emergency := r.Proxy.Called("INVITE")
		emergency.Respond(200, rig.SDP("0"))
		rig.Pass(5 * time.Second)
		encrypted := r.Proxy.Call(rig.London, secure("a=crypto:1 AES_CM_128_HMAC_SHA1_80"+key))
		r.Incoming(0).Answer()
		encrypted.Want("200")
		encrypted.Send("ACK", "")
		if m := memoryOf(r.Bridge()); len(m.Calls) != 4 || len(m.Strangers) != 1 || len(m.Blocked) != 1 || !m.Lines[1].DoNotDisturb || !m.Lines[4].Address.IsValid() {
			r.Fatalf("the scene has come to %+v", m)
		} else if storing() {
			keep(r, "gateway")
		}
		for _, d := range []*rig.Dialog{held, emergency, encrypted} {
			d.Bye()
		}
	})
	inDistrict(t, 1, nil, func(d *district) {
		a, b, _ := d.three()
		dial(lift(d.of(b)[0].Line), "*72"+d.phones[1].number+"#")
		rig.Pass(5 * time.Second)
		hangUp(d.of(b)[0].Line)
		d.Storage.Down(true)
		from, to := d.of(a)[0], d.of(a)[1]
		d.connect(from, to)
		hangUp(from.Line, to.Line)
		if m := memoryOf(a.Bridge()); m.Waiting == 0 || len(m.Groups) != 3 {
			d.Fatalf("the scene has come to %+v", m)
		} else if storing() {
			keep(a.Rig, "node")
		}
	})
}
