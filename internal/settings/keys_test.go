package settings

import (
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/media"
)

// bare has every section but [biwf], with little but the keys that it must have.
const bare = `[sip]
listen = "192.0.2.1:5060"
[dialplan]
country = "1"
[media]
address = ["192.0.2.1", "2001:db8::1"]
[tones]
[ncs]
listen = "192.0.2.1:2727"
lines = "lines.csv"
[emergency]
[services]
[[tariff]]
prefixes = ["44"]
[[link]]
name = "stp"
connect = "192.0.2.3:2905"
[[trunk]]
name = "exchange"
links = ["stp"]
opc = 100
dpc = 200
cics = "1-100"
[controller]
listen = "192.0.2.1:2944"
[[gateway]]
name = "a"
address = "192.0.2.10"
[records]
[log]
[trace]
hep = "192.0.2.9:9060"
[cluster]
nats = "192.0.2.1:4222"
node = "a"
[admin]
`

// withKeys loads bare with more keys in a section. It returns the settings, less what only says
// where things stand in the file, and that section as check --json shows it.
func withKeys(t *testing.T, section, keys string) (*Settings, map[string]any) {
	t.Helper()
	text := bare
	if section == "[biwf]" || section == "[tones]" { // its many tones take a while to make
		text += "[biwf]\nlisten = \"192.0.2.1:2945\"\ncontroller = \"192.0.2.2:2944\"\n"
	}
	s := mustLoad(t, strings.Replace(text, section+"\n", section+"\n"+keys+"\n", 1), oneLine)
	shown := s.root.understood[strings.Trim(section, "[]")]
	if many, repeats := shown.([]map[string]any); repeats {
		shown = many[0]
	}
	s.root, s.texts, s.Warnings, s.Links[0].section, s.Controller.section = nil, nil, nil, nil, nil
	if s.BIWF != nil {
		s.BIWF.section = nil
	}
	return s, shown.(map[string]any)
}

// Each default that the manual gives as a value must change nothing when it is written, and be the one that check --json gives.
func TestTheManualsDefaultsAreTheRealOnes(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	const literal = "(?:`([^`]+)`|(\\d+))"
	each, row := regexp.MustCompile(literal), regexp.MustCompile(`^\| (.+?) \| (`+literal+`(?:, `+literal+`)*)(?: in country 1|, which is the least)? \|`)
	section, tried := "", 0
	for line := range strings.Lines(string(manual)) {
		if heading, ok := strings.CutPrefix(line, "## "); ok {
			section = strings.Trim(heading, "`\n")
		}
		cells := row.FindStringSubmatch(line)
		if cells == nil || !strings.HasPrefix(section, "[") {
			continue
		}
		values := each.FindAllStringSubmatch(cells[2], -1)
		for i, name := range each.FindAllStringSubmatch(cells[1], -1) {
			key, value := name[1], strings.Trim(values[min(i, len(values)-1)][0], "`")
			if !json.Valid([]byte(value)) { // it names another key
				continue
			}
			var needs string
			if section == "[[trunk]]" && key == "ptime" {
				needs = "framing = \"nbup\"\n"
			}
			written := needs + key + " = " + value
			with, want := withKeys(t, section, written)
			without, got := withKeys(t, section, needs)
			if tried++; !reflect.DeepEqual(with, without) {
				t.Errorf("%s %s is not the default", section, written)
			}
			if got[key] != nil && fmt.Sprint(got[key]) != fmt.Sprint(want[key]) {
				t.Errorf("%s %s is shown as %v, and is %v", section, key, got[key], want[key])
			}
		}
	}
	if tried < 80 {
		t.Errorf("only %d defaults were found in the manual", tried)
	}
}

func TestKeysReachTheirFields(t *testing.T) {
	sounds := func(sound *media.Sound, tone string) bool {
		want, err := media.ParseTone(tone)
		return err == nil && reflect.DeepEqual(sound, want)
	}
	german, _ := media.TonesOf("DE")
	for _, c := range []struct {
		section, keys string
		got           func(*Settings) []any
		want          string
	}{
		{"[media]", "dscp = 26", func(s *Settings) []any { return []any{s.Media.Engine.DSCP} }, "[26]"},
		{"[records]", "days = 2", func(s *Settings) []any { return []any{s.Records.Keep} }, "[48h0m0s]"},
		{"[cluster]", "replicas = 5\nlease = \"9s\"", func(s *Settings) []any { return []any{s.Cluster.Replicas, s.Cluster.Lease} }, "[5 9s]"},
		{"[[trunk]]", "address_type = \"ipv6\"\nipbcp_t2 = \"7s\"", func(s *Settings) []any { return []any{s.Trunks[0].DefaultIPv6, s.Trunks[0].T2} }, "[true 7s]"},
		{"[biwf]", "ipbcp = 2\nipbcp_t1 = \"6s\"\nipbcp_t2 = \"7s\"\nptime = 20", func(s *Settings) []any {
			b := s.BIWF.Bearer
			return []any{b.IPBCP, b.T1, b.T2, b.PCMPtime}
		}, "[2 6s 7s 20]"},
		{"[tones]", `country = "DE"`, func(s *Settings) []any {
			return []any{sounds(s.Tones.Ringback, german.Ringback), sounds(s.BIWF.Tones["cg/rt"], german.Ringback)}
		}, "[true true]"},
		{"[tones]", "dial = \"300/100\"\ncongestion = \"700/100\"\nannouncements = {1 = \"dial\", 34 = \"congestion\"}", func(s *Settings) []any {
			a, b := s.Tones.Announcements, s.BIWF.Tones
			return []any{sounds(a[1].Sound, "300/100"), sounds(a[34].Sound, "700/100"), sounds(b["cg/dt"], "300/100"), sounds(b["cg/ct"], "700/100")}
		}, "[true true true true]"},
	} {
		s, _ := withKeys(t, c.section, c.keys)
		if got := fmt.Sprint(c.got(s)); got != c.want {
			t.Errorf("%s %q gave %s, want %s", c.section, c.keys, got, c.want)
		}
	}
}
