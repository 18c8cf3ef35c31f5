package settings

import (
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/tandemgw/tandem/internal/settings/sheet"
	"github.com/tandemgw/tandem/internal/settings/textfile"
)

func mustLoad(t *testing.T, toml, csv string) *Settings {
	t.Helper()
	s, err := load(t, toml, csv)
	if err != nil {
		t.Fatalf("%q: %v", csv, err)
	}
	return s
}

func wantFault(t *testing.T, toml, csv, want string) {
	t.Helper()
	if _, err := load(t, toml, csv); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("want %s\ngot %v", want, err)
	}
}

func encoded(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	text, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestFilesAsTheyAreSaved(t *testing.T) {
	const plain = "number,endpoint,address,name,call_waiting\n0123,aaln/1@gw,,Zoë O’Neil,yes\n5550100,aaln/2@gw,192.0.2.1,,no\n"
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(plain) }
	want := mustLoad(t, whole, plain).NCS.Lines
	if len(want) != 2 || want[0].Number != "0123" || want[0].Name != "Zoë O’Neil" || !want[0].CallWaiting || want[1].CallWaiting {
		t.Fatalf("read %+v", want)
	}
	for name, csv := range map[string]string{
		"mark":              "\ufeff" + plain,
		"Unicode Text":      encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), with(",", "\t", "\n", "\r\n")),
		"UTF-16BE":          encoded(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), plain),
		"UTF-16, no mark":   encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), plain),
		"Windows-1252":      encoded(t, charmap.Windows1252, plain),
		"one stray byte":    with("ë", "\xeb"),
		"decomposed":        with("ë", "e\u0308"),
		"no-break space":    with(" ", "\u00a0"),
		"old Mac":           with("\n", "\r"),
		"no last line end":  strings.TrimSpace(plain),
		"sep line":          "sep=;\n" + with(",", ";"),
		"bars":              with(",", " | "),
		"title":             "\"Subscribers; north, 2\nExported,today\n,,,\n" + plain,
		"headings":          with("number", " NUMBER ", "endpoint", "End Point", "call_waiting", "Call Waiting?"),
		"empty rows":        with("\n", "\n\n , ,\n,,,,FALSE\n"),
		"own columns":       with("\n", ",notes,,\n") + ",,,,,ask Ann\n",
		"joined files":      with("5550100", "\ufeffnumber,endpoint,address,name,call_waiting\n5550100"),
		"padded quotes":     with("Zoë O’Neil", " \"Zoë\nO’Neil\" "),
		"other yes and no":  with("yes", "WAHR", ",no", ","),
		"formula":           with("0123", `="0123"`),
		"formula in quotes": with("0123", `"=""0123"""`),
		"apostrophe":        with("0123", "'0123"),
		"tab":               with("0123", "\t0123"),
	} {
		if got := mustLoad(t, whole, csv).NCS.Lines; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: read %+v", name, got)
		}
	}
	for _, toml := range []string{
		encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), strings.ReplaceAll(whole, "\n", "\r\n")), strings.ReplaceAll(whole, "\n", "\r"),
	} {
		if s := mustLoad(t, toml, plain); s.Trunks[0].DPC != 200 {
			t.Errorf("read %+v", s.Trunks)
		}
	}
	wantFault(t, whole+"# caf\xe9\n", plain, "tandem.toml:37: this line is not UTF-8")
	wantFault(t, whole, "PK\x03\x04", "is a workbook")
	wantFault(t, whole, "1,aaln/9@gw\n"+plain, "lines.csv:1: this row is above the header")
	wantFault(t, whole, with("address", "Name"), "columns 3 and 4 are both name")
	wantFault(t, whole, with("Zoë O’Neil", "\"Zoë\n\"", "5550100", ""), "lines.csv:4: number is empty")
	wantFault(t, whole, with("Zoë", `"Zoë`, ",,no", `,"Bob",perhaps`), `lines.csv:3: call_waiting: "perhaps"`)
}

func TestNumbersInEveryColumn(t *testing.T) {
	row := func(column, cell string) string {
		if column == "number" {
			return fmt.Sprintf("number,endpoint\n\"%s\",aaln/1@gw\n", strings.ReplaceAll(cell, `"`, `""`))
		}
		return fmt.Sprintf("number,endpoint,sip_password,%s\n1,aaln/1@gw,x,\"%s\"\n", column, strings.ReplaceAll(cell, `"`, `""`))
	}
	for column, get := range map[string]func(Line) any{
		"number": func(l Line) any { return l.Number }, "hot_line": func(l Line) any { return l.HotLine },
		"forward_always": func(l Line) any { return l.Forwards.Always }, "forward_busy": func(l Line) any { return l.Forwards.Busy },
		"forward_no_answer": func(l Line) any { return l.Forwards.NoAnswer }, "forward_unreachable": func(l Line) any { return l.Forwards.Unreachable },
		"barred": func(l Line) any { return l.Barred[0] }, "location": func(l Line) any { return l.Location },
		"sip_user": func(l Line) any { return l.Account.User }, "pickup_group": func(l Line) any { return l.PickupGroup },
	} {
		for cell, want := range map[string]string{`="0123"`: "0123", "'0123": "0123", "\t0123\u00a0": "0123", "5550100.0": "5550100", "9.11E+02": "911"} {
			if got := fmt.Sprint(get(mustLoad(t, whole, row(column, cell)).NCS.Lines[0])); got != want {
				t.Errorf("%s: %q is %s, want %s", column, cell, got, want)
			}
		}
		for _, cell := range []string{"2.03E+09", "2,03E+09"} {
			wantFault(t, whole, row(column, cell), fmt.Sprintf("lines.csv:2: %s: %q is a number that a spreadsheet has rounded", column, cell))
		}
	}
	for cell, want := range map[string]string{
		"+1 (202) 555-0100": "+12025550100", "'+1 202": "+1202", "+44 (0)20 7946 0000": "+442079460000", "\u202a+1 202\u2212555\u202c": "+1202555",
		"5,550,100": "5550100", "5,550,100.00": "5550100", "5.550.100,00": "5550100", "5\u202f550\u00a0100": "5550100", "5’550’100": "5550100",
		"5550100,0": "5550100", "555.0000": "5550000", "555.0100": "5550100", "01.23.45.67.00": "0123456700", "５５５": "555", "’0123": "0123",
	} {
		if got := mustLoad(t, whole, row("number", cell)).NCS.Lines[0].Number; string(got) != want {
			t.Errorf("%q is %s, want %s", cell, got, want)
		}
	}
	for cell, want := range map[string]string{
		"5.5501e+06": "rounded", "2E9": "rounded", "-856": "worked out", "555.01": "made a decimal", "5550100.000": "made a decimal",
		"01/02/2024": "made a date", "5-Jan": "made a date", "#####": "replaced", "#VALUE!": "replaced",
	} {
		wantFault(t, whole, row("number", cell), fmt.Sprintf("%q is a number that a spreadsheet has %s", cell, want))
	}
}

func manyLines(n int) textfile.Text {
	var text strings.Builder
	text.WriteString("number,endpoint,address,name,call_waiting,forward_no_answer,notes\n")
	for i := range n {
		fmt.Fprintf(&text, "+1 202 %07d,aaln/1@mta%[1]d.example.net,,Subscriber %[1]d,yes,5550199,%s\n", i, strings.Repeat("x", 500))
	}
	return textfile.Text{Content: text.String()}
}

func withoutLines() *Settings {
	root, _ := parseDocument("tandem.toml", "")
	return &Settings{root: root, NCS: &NCS{Zone: time.UTC, zones: map[string]*time.Location{}}}
}

func TestLinesDoNotKeepTheFile(t *testing.T) {
	const n = 10_000
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	s, before := withoutLines(), heap()
	faults := s.readLines("lines.csv", manyLines(n))
	if each := (heap() - before) / n; faults != nil || len(s.NCS.Lines) != n || each > 512 {
		t.Errorf("%d bytes a line, with faults %v", each, faults)
	}
}

func BenchmarkLines(b *testing.B) {
	for _, n := range []int{10_000, 100_000} {
		text := manyLines(n)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				if faults := withoutLines().readLines("lines.csv", text); faults != nil {
					b.Fatal(faults)
				}
			}
		})
		b.Run(fmt.Sprint(n, " split by encoding/csv"), func(b *testing.B) {
			for b.Loop() {
				if _, err := csv.NewReader(strings.NewReader(text.Content)).ReadAll(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// FuzzLines writes the lines that it has read with encoding/csv, and must read the same again.
func FuzzLines(f *testing.F) {
	f.Add([]byte(oneLine))
	f.Add([]byte("sep=;\r\nTitle\r\nNumber;End point;Name;barred;hot_line;three way;location\r\n=\"0123\";aaln/1@gw;\"Zo\xeb \"\"Z\"\"\";011 1900;5,550.0;x;'1\r\n"))
	f.Add([]byte("\xff\xfen\x00u\x00m\x00b\x00e\x00r\x00\t\x00e\x00n\x00d\x00p\x00o\x00i\x00n\x00t\x00\n\x001\x00\t\x00a\x00@\x00b\x00"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		s, text := withoutLines(), textfile.Decode(raw)
		if cells, _, _ := sheet.FindHeader(text.Content, isHeader); strings.Contains(letters(strings.Join(cells.Cells, "")), "sippassword") {
			return // it could name any file on this machine
		}
		if s.readLines("lines.csv", text) != nil {
			return
		}
		rows := [][]string{{"number", "endpoint", "address", "name", "hot_line", "three_way"}}
		for _, l := range s.NCS.Lines {
			rows = append(rows, []string{
				sheet.Guard(string(l.Number)), sheet.Guard(l.Endpoint.String()), l.Address.written(), sheet.Guard(l.Name), string(l.HotLine), fmt.Sprint(l.ThreeWay),
			})
		}
		var again strings.Builder
		if err := csv.NewWriter(&again).WriteAll(rows); err != nil {
			t.Fatal(err)
		}
		back := withoutLines()
		if faults := back.readLines("lines.csv", textfile.Decode([]byte(again.String()))); faults != nil || len(back.NCS.Lines) != len(s.NCS.Lines) {
			t.Fatalf("%q: %v", &again, faults)
		}
		for i, b := range back.NCS.Lines {
			if a := s.NCS.Lines[i]; a.Number != b.Number || a.Endpoint != b.Endpoint || a.Address.written() != b.Address.written() ||
				a.Name != b.Name || a.HotLine != b.HotLine || a.ThreeWay != b.ThreeWay {
				t.Fatalf("%+v came back as %+v", a, b)
			}
		}
		if _, err := json.Marshal(s); err != nil {
			t.Fatal(err)
		}
	})
}

func TestOnlyRowsThatAreAlikeShareASubscription(t *testing.T) {
	values := map[string]string{"route": "host", "profile": "european", "digits": "events", "time_zone": "UTC"}
	for _, column := range subscriptionColumns {
		lines := mustLoad(t, whole, fmt.Sprintf("number,endpoint,%s\n1,a@gw,\n2,b@gw,%s\n3,c@gw\n", column, cmp.Or(values[column], "1"))).NCS.Lines
		if reflect.DeepEqual(lines[0].Subscription, lines[1].Subscription) || lines[0].Subscription != lines[2].Subscription {
			t.Errorf("with %s, the lines are %+v", column, lines)
		}
	}
}
