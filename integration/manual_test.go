package integration

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/promise"
)

func TestStoredSettingsMeanWhatTheyMeant(t *testing.T) {
	folders := must(filepath.Glob("../api/stored/*/settings"))
	if len(folders) == 0 {
		t.Fatal("there are no stored settings")
	}
	for _, dir := range folders {
		cmd := exec.Command(binary, "check", "--json")
		cmd.Dir, cmd.Stderr = dir, t.Output()
		promise.Holds(t, must(os.ReadFile(filepath.Join(dir, "want.json"))), must(cmd.Output()))
	}
}

// pages returns the manual, by path.
func pages() map[string]string {
	all := map[string]string{}
	for _, path := range append(must(filepath.Glob("../docs/*.md")), "../README.md") {
		all[path] = string(must(os.ReadFile(path)))
	}
	return all
}

// snippets runs try on each of the manual's blocks in a language, of which there must be some.
func snippets(t *testing.T, language string, try func(t *testing.T, text string)) {
	block, found := regexp.MustCompile("(?s)```"+language+"\n(.*?)```"), false
	for path, page := range pages() {
		for _, m := range block.FindAllStringSubmatch(page, -1) {
			found = true
			t.Run(filepath.Base(path), func(t *testing.T) { try(t, m[1]) })
		}
	}
	if !found {
		t.Fatalf("the manual has no %s", language)
	}
}

func TestTheManualsGoCompiles(t *testing.T) {
	const around = `package main
import ("context"; "net/netip"; "github.com/emiago/sipgo"; "github.com/tandemgw/tandem/plugin"; "github.com/tandemgw/tandem/plugin/sipgohost")
func main() {}
func run(ctx context.Context, ua *sipgo.UserAgent, server *sipgo.Server, listen netip.AddrPort, onInvite sipgo.RequestHandler) error {
SNIPPET
return nil
}`
	snippets(t, "go", func(t *testing.T, text string) {
		dir := t.TempDir()
		source, overlay := filepath.Join(dir, "main.go"), filepath.Join(dir, "overlay.json")
		check(t, os.WriteFile(source, []byte(strings.Replace(around, "SNIPPET", text, 1)), 0o600))
		check(t, os.WriteFile(overlay, must(json.Marshal(map[string]map[string]string{"Replace": {must(filepath.Abs("../examples/sipgo/main.go")): source}})), 0o600))
		args := append(append([]string{"build", "-overlay", overlay, "-o", os.DevNull}, buildFlags...), "../examples/sipgo")
		if out, err := exec.Command("go", args...).CombinedOutput(); err != nil {
			t.Errorf("%v\n%s", err, out)
		}
	})
}

func TestTheManualsSettingsPassTheCheck(t *testing.T) {
	try := func(t *testing.T, settings, lines string) {
		dir := t.TempDir()
		for section, rest := range map[string]string{
			"[media]": `address = "127.0.0.1"`, "[sip]": `listen = "127.0.0.1:5060"` + "\n" + `proxy = "127.0.0.1"`, "[ncs]": `listen = "127.0.0.1:2727"` + "\n" + `lines = "lines.csv"`,
			"[biwf]": `listen = "127.0.0.1:2946"` + "\n" + `controller = "127.0.0.1:2947"`,
		} {
			if !strings.Contains("\n"+settings, "\n"+section) {
				settings = section + "\n" + rest + "\n" + settings
			}
		}
		// 8 kHz, 16 bits, one channel, and four samples.
		const wav = "RIFF,\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00@\x1f\x00\x00\x80>\x00\x00\x02\x00\x10\x00data\x08\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"
		for name, text := range map[string]string{"tandem.toml": `state = "state"` + "\n" + settings, "lines.csv": lines, "music.wav": wav, "unallocated.wav": wav} {
			check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		}
		cmd := exec.Command(binary, "check")
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "HEP_KEY=key")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%v\n%s\n%s", err, out, settings)
		}
	}
	snippets(t, "toml", func(t *testing.T, text string) { try(t, text, "number,endpoint\n5550100,aaln/1@mta1.example.net\n") })
	snippets(t, "csv", func(t *testing.T, text string) { try(t, "", text) })
}

// Asking for help runs nothing, but has the command's flags read first.
func TestTheManualsCommandsExist(t *testing.T) {
	command := regexp.MustCompile("(?m)(?:^|`)(?:bin/)?tandem ((?:[a-z]+ ?)+?(?: -[^`#|\n]*)?) *(?:`|#|$)")
	tried := map[string]bool{}
	for path, page := range pages() {
		code := strings.Join(regexp.MustCompile("(?s)```sh\n.*?```|`[^`\n]+`").FindAllString(page, -1), "\n")
		for _, m := range command.FindAllStringSubmatch(code, -1) {
			if args := strings.Fields(m[1]); !tried[m[1]] {
				tried[m[1]] = true
				out, err := exec.Command(binary, append(args, "--help")...).CombinedOutput()
				if words, _, _ := strings.Cut(m[1], " -"); err != nil || !strings.Contains(string(out), "  tandem "+strings.TrimSpace(words)) {
					t.Errorf("%s: tandem %s: %v\n%.200s", path, m[1], err, out)
				}
			}
		}
	}
	if len(tried) < 20 {
		t.Errorf("only %d commands were found", len(tried))
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	link, heading, punctuation := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile(`(?m)^#+ (.*)`), regexp.MustCompile(`[^\w -]`)
	for path, page := range pages() {
		for _, m := range link.FindAllStringSubmatch(page, -1) {
			target := path
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(path), m[1])
			}
			_, err := os.Stat(target)
			found := err == nil && m[2] == ""
			text, _ := os.ReadFile(target)
			for _, h := range heading.FindAllStringSubmatch(string(text), -1) {
				found = found || strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == m[2]
			}
			if !found {
				t.Errorf("%s: %s", path, m[0])
			}
		}
	}
}
