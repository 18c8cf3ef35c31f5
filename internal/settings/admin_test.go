package settings

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func settingsFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "tandem.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAdminSection(t *testing.T) {
	for keys, want := range map[string]string{
		``: "127.0.0.1:8080", `hosts = "Tandem.Example.NET."`: "[tandem.example.net]",
		"listen = \":8443\"\ntoken = \"0123456789abcdef\"": "0.0.0.0:8443",
		`listen = "192.0.2.1:8080"`:                        "needs a token",
		`token = "hunter2"`:                                "16 or more",
		`token = "hunter2 hunter2 hunter2"`:                "no space",
		`key = "tandem.toml"`:                              "needs both files",
		`hosts = ["a.example.net:80"]`:                     "with no port",
	} {
		s, err := Load(settingsFile(t, "[media]\naddress = \"127.0.0.1\"\n[admin]\n"+keys))
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(s.Admin.Listen, s.Admin.Hosts)
		}
		if !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %s, want %s", keys, got, want)
		}
	}
}

func TestLoadAdminPassesOverOtherFaults(t *testing.T) {
	const admin, found = "[admin]\nlisten = \"127.0.0.1:9000\"\ntoken = \"0123456789abcdef\"\n", "127.0.0.1:9000 0123456789abcdef <nil>"
	for text, want := range map[string]string{
		"[ncs]\nlines = \"absent.csv\"\n" + admin:             found,
		"[sip]\nlisten = 5060\nallow = [\"a\",\n" + admin:     found,
		admin + "this is not TOML\n":                          found,
		admin + "colour = 1\n[[trunk]\nlisten = \"a\"\n":      found,
		"[admin]\ntoken = { env = \"TANDEM_TEST_IS_UNSET\" }": "127.0.0.1:8080  ",
		"[admin]\nlisten = \"127.0.0.1\"\n":                   "tandem.toml:2: listen",
		"[admin]\nlisten = 127.0.0.1:9000\n":                  "tandem.toml:2: ",
		"[admin]\nlisten \"127.0.0.1:9000\"\n":                "tandem.toml:2: ",
		"[media]\n":                                           "has no [admin] section",
	} {
		port, err := LoadAdmin(settingsFile(t, text))
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%v %s %v", port.Listen, port.Token, port.TokenFault)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
