package asterisk

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/ncs"
)

// An extension is a number that rings a line.
type extension struct {
	place
	number dialplan.Number
}

var (
	// ringing matches the steps that are given a channel to ring.
	ringing  = regexp.MustCompile(`(?i)^\s*(hint\s*,|[^,]*,\s*(dial|retrydial|macro|gosub)\s*[(,])`)
	channel  = regexp.MustCompile(`(?i)\bMGCP/([^@,&|()\s]+)@([^,&|()\s]+)`)
	variable = regexp.MustCompile(`\$\{(?:GLOBAL\()?(\w+)\)?\}`)
)

// readExtensions finds the numbers that ring one line each.
func (p *plant) readExtensions(sections []*section) map[*line][]extension {
	globals := map[string]string{}
	for _, s := range sections {
		for _, e := range s.entries {
			if s.name == "globals" {
				globals[e.key] = expand(e.value, globals)
			}
		}
	}
	found := map[*line][]extension{}
	for _, s := range sections {
		var name string
		for _, e := range s.entries {
			step := e.value
			if e.key == "exten" {
				name, step, _ = strings.Cut(e.value, ",")
				name, _, _ = strings.Cut(expand(strings.TrimSpace(name), globals), "/") // what follows matches the caller
				globals["exten"] = name
			} else if e.key != "same" {
				continue
			}
			if !ringing.MatchString(step) {
				continue
			}
			if l, number := p.rung(e, name, expand(step, globals)); l != nil {
				found[l] = append(found[l], extension{e.place, number})
			}
		}
	}
	return found
}

// expand leaves what it does not know, and what would make the text grow without end.
func expand(text string, values map[string]string) string {
	const longest = 1024
	room := longest
	return variable.ReplaceAllStringFunc(text, func(use string) string {
		value, known := values[strings.ToLower(variable.FindStringSubmatch(use)[1])]
		if room -= len(value); !known || room < 0 {
			return use
		}
		return value
	})
}

// rung returns the line that a step rings, if that is all that it rings.
func (p *plant) rung(e entry, name, step string) (*line, dialplan.Number) {
	m := channel.FindStringSubmatch(step)
	if m == nil {
		return nil, ""
	}
	endpoint, _ := ncs.ParseEndpoint(m[1] + "@" + domain(m[2]))
	pattern, isPattern := strings.CutPrefix(name, "_")
	number := dialled(pattern)
	switch {
	case strings.Contains(step, "&"):
		p.report.note(e.place, "exten", fmt.Sprintf("%q rings several telephones, which is for the SIP server to do", name))
	case number == "" || isPattern && strings.Contains(pattern, "."):
		p.report.note(e.place, "exten", fmt.Sprintf("%q is a pattern or a name, and gives no line a number", name))
	case p.byEndpoint[endpoint] == nil:
		p.report.note(e.place, "exten", fmt.Sprintf("%q rings %q, which is not among the lines", name, m[0]))
	default:
		return p.byEndpoint[endpoint], number
	}
	return nil, ""
}

// number gives each number to one line: first to those that it rings, then to those that have it as their
// own caller id. A caller id that a line only inherited has gone to the line that it was written for.
func (p *plant) number(extensions map[*line][]extension) {
	taken := map[string]bool{}
	give := func(l *line, number dialplan.Number) {
		if l.number == "" && number != "" && !taken[number.Digits()] {
			l.number, taken[number.Digits()] = number, true
		}
	}
	for _, l := range p.lines { // where both files agree, no other number of the line comes first
		if slices.ContainsFunc(extensions[l], func(x extension) bool { return x.number.Digits() == l.callerID.Digits() }) {
			give(l, l.callerID)
		}
	}
	for _, l := range p.lines {
		for _, x := range extensions[l] {
			if give(l, x.number); x.number.Digits() != l.number.Digits() {
				p.report.note(x.place, "exten", fmt.Sprintf("%s no longer rings %s, as a line has one number and a number one line", x.number, l.endpoint))
			}
		}
	}
	for _, l := range p.lines {
		if l.own {
			give(l, l.callerID)
		}
		switch {
		case l.number == "":
			p.report.loud(l.place, "line", fmt.Sprintf("a line with no number of its own has no service; fill in %s and add its rows to %s, or import with --extensions", unnumberedFile, linesFile))
		case l.callerID != "" && l.callerID.Digits() != l.number.Digits():
			p.report.note(l.place, "callerid", fmt.Sprintf("%s showed %s, and will show its own number, %s", l.endpoint, l.callerID, l.number))
		}
	}
}
