package asterisk

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/settings/textfile"
)

type files map[string]string

func importFiles(t testing.TB, dir string, in files) (*Result, error) {
	t.Helper()
	for name, content := range in {
		path := filepath.Join(dir, name)
		if err := textfile.Write(filepath.Dir(path), []textfile.File{{Name: filepath.Base(path), Content: content}}, true); err != nil {
			t.Fatal(err)
		}
	}
	var extensions string
	if in["extensions.conf"] != "" {
		extensions = filepath.Join(dir, "extensions.conf")
	}
	return Import(filepath.Join(dir, "mgcp.conf"), extensions)
}

// load returns the result as tandem reads it.
func load(t testing.TB, dir string, r *Result) *settings.Settings {
	t.Helper()
	if err := textfile.Write(dir, r.Files, true); err != nil {
		t.Fatal(err)
	}
	s, err := settings.Load(filepath.Join(dir, "tandem.toml"))
	if err != nil {
		t.Fatalf("%v\n%v", err, r.Files)
	}
	return s
}

func imported(t *testing.T, in files) (*Result, *settings.Settings) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "copy [2]")
	r, err := importFiles(t, dir, in)
	if err != nil {
		t.Fatal(err)
	}
	return r, load(t, dir, r)
}

func wantNotes(t *testing.T, r *Result, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		want, loud := strings.CutPrefix(want, "!")
		if !slices.ContainsFunc(r.Notes, func(n Note) bool { return strings.Contains(n.String(), want) && n.Loud == loud }) {
			t.Errorf("no note has %q (loud: %v): %q", want, loud, r.Notes)
		}
	}
}

func wantNumbers(t *testing.T, s *settings.Settings, want string) {
	t.Helper()
	var got []string
	for _, l := range s.NCS.Lines {
		got = append(got, fmt.Sprint(l.Number, "=", l.Endpoint))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("lines are %s, want %s", got, want)
	}
}

const plantConf = `;------------------------
[General]
bindaddr = 192.0.2.1
port=2428
disallow=all
allow=alaw,gsm
allow => ulaw:20
tos_audio=af41
callwaiting=yes           ; has no effect here
jbenable=yes

[cable](!)
ncs=Yes
dtmfmode=rfc2833
pktcgatealloc=yes
threewaycalling=on

[MTA1.example.net](cable)
callerid = "Lee\; Ann \"Red\"" <(202) 555-0100>
callgroup=3
pickupgroup=3
line => aaln/1
transfer=true ;-- only for
line => aaln/9
what follows --; 
callerid=0123
LINE => AALN/2
host=192.0.2.21           ; holds for the lines above too
port=2429
wcardep=aaln/*

[192.0.2.22]
host=dynamic
permit=10.1.2.3/255.255.0.0
ncs=maybe
pickupgroup=1-3
callerid==1+1 <+12025550102>
line=aaln/1
line=aaln/2
context=home

[nohost]
callerid=9
line=aaln/1

[mta1.example.net](+)
callerid=Zoë <5550103>
cancallforward=y
callreturn=1
dtmfmode=hybrid
immediate=yes
trunk=aaln/3
`

func TestSyntaxAndInheritance(t *testing.T) {
	r, s := imported(t, files{"mgcp.conf": strings.ReplaceAll(plantConf, "\n", "\r\n")})
	head := strings.Join(header, ",") + "\n"
	lines := "\ufeff" + head + `2025550100,aaln/1@mta1.example.net,192.0.2.21:2429,"Lee; Ann ""Red""",packetcable,events,no,yes,no,no,no,yes,3
0123,aaln/2@mta1.example.net,192.0.2.21:2429,,packetcable,events,no,yes,yes,no,no,yes,3
5550103,aaln/3@mta1.example.net,192.0.2.21:2429,Zoë,packetcable,in-band,no,yes,yes,yes,yes,yes,3
'+12025550102,aaln/1@[192.0.2.22],dynamic,'=1+1,mgcp-1.0,in-band,no,yes,yes,yes,yes,yes,
`
	unnumbered := head + ",aaln/2@[192.0.2.22],dynamic,'=1+1,mgcp-1.0,in-band,no,yes,yes,yes,yes,yes,\n"
	if r.Files[1].Content != lines || r.Files[2].Content != unnumbered {
		t.Errorf("wrote %s", r.Files[1:])
	}
	last := s.NCS.Lines[3]
	if got := fmt.Sprint(s.NCS.Listen, s.NCS.Allow, s.Media.Codecs, s.Media.Engine.DSCP, s.Media.Engine.Addrs, " ", last.Number, " ", last.Name); got !=
		"192.0.2.1:2428 [10.1.0.0/16] [PCMA PCMU] 34 [192.0.2.1] +12025550102 =1+1" {
		t.Errorf("read back %s", got)
	}
	wantNotes(t, r, "!mgcp.conf:15: pktcgatealloc: TANDEM SETS NO", `:6: allow: tandem has no codec "gsm"`, ":9: callwaiting: Asterisk ignores",
		"jbenable", "wcardep", "context", "callgroup, pickupgroup", "trunk: it has become a line", "!immediate", `!"nohost" has no host`,
		"!mgcp.conf:39: line: a line with no number")
}

func TestDynamicGatewaysAreNotOpenedToEveryone(t *testing.T) {
	r, s := imported(t, files{"mgcp.conf": "[a]\nhost=dynamic\ncallerid=1\nline=aaln/1\n[b]\nhost=dynamic\ndefaultip=192.0.2.9\ncallerid=2\nline=aaln/1\n"})
	if got := fmt.Sprint(s.NCS.Allow, s.NCS.Listen); got != "[127.0.0.0/8 192.0.2.9/32] 0.0.0.0:2727" {
		t.Error(got)
	}
	wantNotes(t, r, "!has no permit", "!bindaddr", "defaultip")
}

func TestNumbersFromExtensions(t *testing.T) {
	r, s := imported(t, files{
		"mgcp.conf": "[gw]\nhost=192.0.2.5\ncallerid=Office <5550100>\nline=aaln/1\nline=aaln/2\nline=aaln/3\ncallerid=5550109\nline=aaln/4\n" +
			"[192.0.2.6]\nhost=192.0.2.6\ncallerid=asreceived\nline=aaln/1\n",
		"extensions.conf": `[globals]
BOB=MGCP/aaln/2@gw
[home]
exten => 100,1,Dial(MGCP/aaln/1@gw,20)
exten => 5550100,1,Answer()
 same => n(ring),Dial(mgcp/aaln/1@GW)
exten => 555-0101,1,Macro(stdexten,${EXTEN},${BOB})
exten => 0102/5550100,hint,MGCP/aaln/3@gw
exten => 200,1,Dial(MGCP/aaln/4@gw&SIP/desk)
exten => _3X.,1,Dial(MGCP/aaln/4@gw)
exten => 301,1,NoOp(MGCP/aaln/4@gw)
exten => 400,1,Dial(MGCP/aaln/1@gone)
exten => _500,1,Dial,MGCP/aaln/1@192.0.2.6|20
`})
	wantNumbers(t, s, "5550100=aaln/1@gw 5550101=aaln/2@gw 0102=aaln/3@gw 5550109=aaln/4@gw 500=aaln/1@[192.0.2.6]")
	wantNotes(t, r, "extensions.conf:4: exten: 100 no longer rings", `"200" rings several`, `"_3X." is a pattern`, "not among the lines", "aaln/2@gw showed 5550100")
}

func TestIncludes(t *testing.T) {
	ran := filepath.Join(t.TempDir(), "ran")
	r, s := imported(t, files{
		"mgcp.conf":     "[gw]\n#include \"host.conf\"\n#include lines/*.conf\n#tryinclude <none.conf>\n#exec touch " + ran + "\n",
		"host.conf":     "host=192.0.2.5",
		"lines/a.conf":  "callerid=1\nline=aaln/1\n#include deeper.conf",
		"lines/b.conf":  "callerid=3\nline=aaln/3",
		"deeper.conf":   "callerid=2\nline=aaln/2",
		"lines/c.saved": "callerid=4\nline=aaln/4",
	})
	wantNumbers(t, s, "1=aaln/1@gw 2=aaln/2@gw 3=aaln/3@gw")
	wantNotes(t, r, "!mgcp.conf:5: #exec", `no "none.conf"`)
	if _, err := os.Stat(ran); err == nil {
		t.Error("#exec was run")
	}
}

func TestRefusals(t *testing.T) {
	doubling := "[t0](!)\na=b\n"
	for i := range 30 {
		doubling += fmt.Sprintf("[t%d](!,t%d,t%[2]d)\n", i+1, i)
	}
	for want, in := range map[string]files{
		"mgcp.conf:1: includes go more than 10 deep": {"mgcp.conf": "#include mgcp.conf"},
		"copy the included file there":               {"mgcp.conf": "#include gone.conf"},
		"is not a plain file":                        {"mgcp.conf": "#include d", "d/x": ""},
		"64 MiB":                                     {"mgcp.conf": strings.Repeat("#include big\n", 65), "big": ";" + strings.Repeat("x", 1<<20)},
		"more than 4000000 keys":                     {"mgcp.conf": doubling},
		`mgcp.conf:2: there is no template "t"`:      {"mgcp.conf": "\n[gw](t)"},
		"remove the (+)":                             {"mgcp.conf": "[gw](+)"},
		"add a ]":                                    {"mgcp.conf": "[gw"},
		"has no gateway with a host and a line":      {"mgcp.conf": "[general]\nport=2727"},
		"never closed":                               {"mgcp.conf": ";-- off\n[gw]\nhost=gw\nline=aaln/1"},
	} {
		if _, err := importFiles(t, t.TempDir(), in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %s, got %v", want, err)
		}
	}
}

// FuzzImport checks that tandem loads whatever is imported, and that the lines come back
// the same when they are written out as an mgcp.conf and imported again.
func FuzzImport(f *testing.F) {
	f.Add(plantConf, "[a]\nexten => 1,1,Dial(MGCP/aaln/2@192.0.2.22)")
	f.Add("[gw]\nhost=gw\ncallerid=\"'@x\\\\\" <*1#>\nline=a\n", "")
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, conf, extensions string) {
		if mayInclude(conf, extensions) {
			return // it could name any file on this machine
		}
		r, err := importFiles(t, dir, files{"mgcp.conf": conf, "extensions.conf": extensions})
		if err != nil {
			return
		}
		lines := load(t, dir, r).NCS.Lines
		if len(lines) != strings.Count(r.Files[1].Content, "\n")-1 {
			t.Fatalf("%d lines from %q", len(lines), r.Files[1].Content)
		}
		if len(lines) == 0 {
			return
		}
		var again strings.Builder
		escape, quote := strings.NewReplacer(";", `\;`).Replace, strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace
		for _, l := range lines {
			fmt.Fprintf(&again, "[%s]\nhost=gw\ncallerid=\"%s\" <%s>\nline=>%s\n", escape(l.Endpoint.Domain()), escape(quote(l.Name)), l.Number, escape(l.Endpoint.Local()))
		}
		if r, err = importFiles(t, dir, files{"mgcp.conf": again.String()}); err != nil {
			t.Fatal(err)
		}
		if back := load(t, dir, r).NCS.Lines; !slices.EqualFunc(lines, back, func(a, b settings.Line) bool {
			return a.Number == b.Number && a.Endpoint == b.Endpoint && a.Name == b.Name
		}) {
			t.Fatalf("%+v came back as %+v", lines, back)
		}
	})
}

func mayInclude(texts ...string) bool {
	for _, text := range texts {
		blocks := 0
		for line := range strings.SplitSeq(textfile.Decode([]byte(text)).Content, "\n") {
			if line = strings.ToLower(uncomment(line, &blocks)); strings.Contains(line, "#") && strings.Contains(line, "include") {
				return true
			}
		}
	}
	return false
}
