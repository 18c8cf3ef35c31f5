package settings

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/promise"
)

// everyKey finds the keys that the loader asks for, by giving it each section that it asks for until there are no more.
// They are by the name of their outermost section.
func everyKey(t *testing.T) map[string][]string {
	t.Helper()
	sections := map[string]shape{}
	for {
		var text string
		for _, path := range slices.Sorted(maps.Keys(sections)) {
			header := "[" + strings.ReplaceAll(path, ".0.", ".") + "]"
			if sections[path] == manySections {
				header = "[" + header + "]"
			}
			text += header + "\n"
		}
		root, err := parseDocument("tandem.toml", text)
		if err != nil {
			t.Fatal(err)
		}
		(&Settings{root: root}).read(root)
		before, keys := len(sections), map[string][]string{}
		for path, shape := range root.doc.asked {
			if shape != aValue {
				sections[path] = shape
			}
			if section, _, inside := strings.Cut(path, "."); inside {
				keys[section] = append(keys[section], path[strings.LastIndexByte(path, '.')+1:])
			} else if shape == aValue {
				keys["Top level"] = append(keys["Top level"], path)
			}
		}
		if len(sections) == before {
			return keys
		}
	}
}

func TestTheManualHasEveryKeyAndNoOther(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	keys := everyKey(t)
	keys["lines.csv"] = columns
	keys["trunk"] = slices.DeleteFunc(keys["trunk"], func(key string) bool { return slices.Contains(linkKeys, key) })

	documented, name := map[string][]string{}, regexp.MustCompile("`\\[*(?:\\w+\\.)*([\\w/]+)\\]*`")
	var section string
	var column int // that has the keys, in the table that we are in
	for line := range strings.Lines(string(manual)) {
		switch heading, isHeading := strings.CutPrefix(line, "## "); {
		case isHeading:
			section = strings.Trim(heading, "`[]\n")
			if outer, _, nested := strings.Cut(section, "."); nested && strings.Contains(heading, "[") {
				section = outer
			}
		case !strings.HasPrefix(line, "|"):
			column = 0
		case strings.HasPrefix(line, "| Key |"), strings.HasPrefix(line, "| Column |"):
			column = 1
		case strings.HasPrefix(line, "| Package |"):
			column = 2
		default:
			for _, m := range name.FindAllStringSubmatch(strings.Split(line, "|")[column], -1) {
				documented[section] = append(documented[section], m[1])
			}
		}
	}
	for _, pair := range []struct {
		these, those map[string][]string
		complaint    string
	}{{keys, documented, "has no row in a | Key | table of that section of docs/configuration.md"}, {documented, keys, "is in docs/configuration.md, and is not read"}} {
		for section, names := range pair.these {
			for _, name := range names {
				if !slices.Contains(pair.those[section], name) {
					t.Errorf("%s: %s %s", section, name, pair.complaint)
				}
			}
		}
	}
}

func TestPromisedSettings(t *testing.T) {
	var lines []string
	for section, keys := range everyKey(t) {
		for _, key := range keys {
			lines = append(lines, section+": "+key)
		}
	}
	for _, column := range columns {
		lines = append(lines, "lines.csv: "+column)
	}
	promise.Keep(t, "settings.txt", lines)
}
