package settings

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// A document is a TOML file being checked.
type document struct {
	path   string
	lines  map[string]int   // by key path, such as trunk.0.opc
	asked  map[string]shape // by key path
	broken map[int]bool     // lines that are not TOML, and have their fault
	faults Faults
}

// A shape is what the loader takes a key for.
type shape int

const (
	aValue shape = iota
	aSection
	manySections
)

var assignment = regexp.MustCompile(`^\s*[\w.-]+\s*=`)

// parseDocument goes on past a line that is not TOML if it can, so that one missing quote hides no other fault.
func parseDocument(path, text string) (*table, error) {
	const maxBroken = 20
	d := &document{path: path, lines: map[string]int{}, asked: map[string]shape{}, broken: map[int]bool{}}
	for lines := strings.Split(text, "\n"); ; text = strings.Join(lines, "\n") {
		root := &table{doc: d, understood: map[string]any{}}
		err := toml.Unmarshal([]byte(text), &root.values)
		if err == nil {
			d.index([]byte(text))
			return root, nil
		}
		at := 1
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			at, _ = syntax.Position()
		}
		if d.broken[at] || at > len(lines) {
			return nil, d.faults
		}
		line := lines[at-1]
		d.broken[at], d.faults = true, append(d.faults, Fault{path, at, syntaxFault(err, line)})
		key := assignment.FindString(line)
		switch {
		case key == "", len(d.faults) == maxBroken, strings.Count(line, "[") != strings.Count(line, "]"):
			return nil, d.faults
		case isRepeat(err):
			lines[at-1] = ""
		default:
			lines[at-1] = key + "nan" // the key is there, with a value that no setting takes
		}
	}
}

func isRepeat(err error) bool { return strings.Contains(err.Error(), " already ") }

// quotation starts where the parser's message would show a piece of the value, which may be a secret.
var quotation = regexp.MustCompile(`( but got| keyword|:)? (U\+|"|strconv).*`)

func syntaxFault(err error, line string) string {
	reason := strings.TrimPrefix(err.Error(), "toml: ")
	switch {
	case isRepeat(err):
		return reason + "; write each key and each [section] once"
	case strings.ContainsAny(line, "“”‘’„"):
		return `this line is not TOML, and has curly quotes; write straight ones, as in key = "text"`
	case strings.ContainsAny(line, "\u00a0\u202f\u3000\u200b"):
		return "this line is not TOML, and has a no-break or invisible space; type its spaces again"
	case strings.Contains(reason, "escape"):
		return `a backslash between double quotes starts an escape; double it, or use single quotes, as in key = 'a\b'`
	}
	return fmt.Sprintf(`this line is not TOML (%s); write key = "text", key = 1 or key = ["a", "b"]`, quotation.ReplaceAllString(reason, ""))
}

// index finds the line of every section and key.
func (d *document) index(text []byte) {
	var p unstable.Parser
	p.Reset(text)
	section, repeats := "", map[string]int{}
	for p.NextExpression() {
		e := p.Expression()
		path, line := "", 0
		if e.Kind == unstable.KeyValue {
			path = section
		}
		for key := e.Key(); key.Next(); {
			path, line = join(path, string(key.Node().Data)), p.Shape(key.Node().Raw).Start.Line
			if d.lines[path] == 0 {
				d.lines[path] = line
			}
		}
		switch e.Kind {
		case unstable.ArrayTable:
			section = join(path, fmt.Sprint(repeats[path]))
			repeats[path]++
			d.lines[section] = line
		case unstable.Table:
			section = path
		default:
		}
	}
}
