package settings

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestBIWF(t *testing.T) {
	read := func(more string) (*Settings, error) {
		path := filepath.Join(t.TempDir(), "tandem.toml")
		if err := os.WriteFile(path, []byte("[media]\naddress = \"127.0.0.1\"\n"+more), 0o600); err != nil {
			t.Fatal(err)
		}
		return LoadBIWF(path)
	}
	const listen = "[biwf]\nlisten = \"127.0.0.1:2944\"\n"
	const least = listen + "controller = \"127.0.0.1:2946\"\n"
	s, err := read(least + "tones.\"bcg/bsit\" = \"950/70\"\n[tones]\ncountry = \"DE\"\nbusy = \"400/30\"\n[ncs]\nlines = \"elsewhere.csv\"")
	if err != nil {
		t.Fatal(err)
	}
	b := s.BIWF
	if b.Contexts != 2500 || b.EmergencyReserve != 50 || b.Tones["bcg/bsit"].Duration() != 70*time.Millisecond ||
		b.Tones["cg/bt"].Duration() != 30*time.Millisecond || b.Tones["bcg/brt"].Duration() != 5*time.Second {
		t.Errorf("got %+v", b)
	}
	for text, want := range map[string]string{
		"":                                       "no [biwf] section",
		listen:                                   "controller is missing",
		listen + `controller = "127.0.0.1:2944"`: "cannot be reached",
		listen + `controller = "0.0.0.0:2944"`:   "peers can send to",
		listen + `controller = ["127.0.0.2:1", "127.0.0.2:1"]`:  "twice",
		least + "contexts = 5\nemergency_reserve = 5":           "5 is not from 0 to 4",
		least + `groups.xyz.address = "127.0.0.2"`:              "in hex",
		least + `groups.0A.advertise = "127.0.0.2"`:             "address is missing",
		least + `announcements.1 = "none.wav"`:                  "no such file",
		least + `tones."bcg/brtt" = "425"`:                      `the nearest is "bcg/brt"`,
		least + "[tones]\ncountry = \"XX\"\nbusy = \"nothing\"": "is not one of",
	} {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
