package asterisk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/settings/textfile"
)

// The limits are for a file together with all that it includes and inherits.
const (
	maxDepth   = 10
	maxFiles   = 100_000
	maxBytes   = 64 << 20
	maxEntries = 4_000_000
)

// A place is a line of a file.
type place struct {
	file string
	line int
}

func (p place) String() string { return fmt.Sprintf("%s:%d", p.file, p.line) }

// An entry is one key = value.
type entry struct {
	place
	key, value string
}

// A section has its entries in order, those that it inherits first.
type section struct {
	place
	name     string
	template bool
	entries  []entry
}

// A reader reads the syntax that Asterisk's configuration files share.
type reader struct {
	dir      string // where relative includes start
	report   *report
	sections []*section
	byName   map[string]*section
	current  *section

	files, bytes, entries int
}

// readConf returns the sections of a file that are not templates.
func readConf(path string, report *report) ([]*section, error) {
	r := &reader{dir: filepath.Dir(path), report: report, byName: map[string]*section{}}
	if err := r.readFile(path, 0); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(r.sections, func(s *section) bool { return s.template }), nil
}

func (r *reader) readFile(path string, depth int) error {
	text, err := textfile.Read(path, maxBytes-r.bytes)
	if errors.Is(err, textfile.ErrTooLarge) {
		return fmt.Errorf("%s: that makes more than %d MiB; import fewer gateways at once", path, maxBytes>>20)
	} else if err != nil {
		return err
	}
	r.bytes += len(text.Content)
	if text.Guessed != 0 {
		r.report.note(place{path, text.Guessed}, "encoding", "this is not UTF-8, and was read as Windows-1252; look over the names")
	}
	at, blocks := place{file: path}, 0
	for line := range strings.SplitSeq(text.Content, "\n") {
		at.line++
		switch line = strings.TrimSpace(uncomment(line, &blocks)); {
		case line == "":
		case line[0] == '#':
			err = r.directive(at, line[1:], depth)
		case line[0] == '[':
			err = r.open(at, line[1:])
		default:
			err = r.assign(at, line)
		}
		if err != nil {
			return err
		}
	}
	if blocks > 0 {
		r.report.loud(at, "comment", "a ;-- comment is never closed with --;, so the rest of the file was not read")
	}
	return nil
}

// uncomment drops ; to the end of the line, and ;-- to --;. blocks counts those that are open.
func uncomment(line string, blocks *int) string {
	var kept strings.Builder
	for line != "" {
		step := 1
		switch {
		case strings.HasPrefix(line, `\;`):
			if step = 2; *blocks == 0 {
				kept.WriteByte(';')
			}
		case strings.HasPrefix(line, ";--") && !strings.HasPrefix(line, ";---"): // a rule of dashes is a plain comment
			step = 3
			*blocks++
		case *blocks > 0 && strings.HasPrefix(line, "--;"):
			step = 3
			*blocks--
		case *blocks > 0:
		case line[0] == ';':
			return kept.String()
		default:
			kept.WriteByte(line[0])
		}
		line = line[step:]
	}
	return kept.String()
}

func (r *reader) directive(at place, text string, depth int) error {
	end := strings.IndexAny(text+" ", " \t\"<")
	name, argument := strings.ToLower(text[:end]), strings.Trim(text[end:], " \t\"<>")
	switch name {
	case "include", "tryinclude":
		return r.include(at, argument, depth, name == "tryinclude")
	case "exec":
		r.report.loud(at, "#exec", "the program was not run, so what it prints is missing; save that in a file and #include it")
	default:
		r.report.note(at, "syntax", "this line starts with # and is no directive, so it was passed over")
	}
	return nil
}

func (r *reader) include(at place, name string, depth int, optional bool) error {
	if depth == maxDepth {
		return fmt.Errorf("%s: includes go more than %d deep; see whether a file includes itself", at, maxDepth)
	}
	paths := r.matches(name)
	if r.files += max(len(paths), 1); r.files > maxFiles {
		return fmt.Errorf("%s: that makes more than %d includes; import fewer gateways at once", at, maxFiles)
	}
	for _, path := range paths {
		info, err := os.Stat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist) && optional:
			paths = nil
			continue
		case err != nil:
			return fmt.Errorf("%s: %w; copy the included file there, or remove the line", at, err)
		case !info.Mode().IsRegular(): // a pipe or a device may never end
			return fmt.Errorf("%s: %q is not a plain file; remove the line", at, path)
		}
		if err := r.readFile(path, depth+1); err != nil {
			return err
		}
	}
	if paths == nil {
		r.report.note(at, "#include", fmt.Sprintf("there is no %q, so nothing was included", name))
	}
	return nil
}

// matches returns the files that an include names. The folder's own name is never a pattern.
func (r *reader) matches(name string) []string {
	dir := r.dir
	if filepath.IsAbs(name) {
		dir = ""
	}
	if !strings.ContainsAny(name, "*?[") {
		return []string{filepath.Join(dir, name)}
	}
	literal := strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`)
	paths, _ := filepath.Glob(filepath.Join(literal.Replace(dir), name)) // a bad pattern matches nothing
	return paths
}

// open starts [name], [name](!), [name](template, ...) or [name](+).
func (r *reader) open(at place, header string) error {
	end := strings.LastIndexByte(header, ']')
	if end < 0 {
		return fmt.Errorf("%s: the section's name has no end; add a ]", at)
	}
	s := &section{place: at, name: strings.ToLower(strings.TrimSpace(header[:end]))}
	var options string
	if rest, has := strings.CutPrefix(header[end+1:], "("); has {
		options, _, _ = strings.Cut(strings.ToLower(rest), ")")
	}
	r.current = s
	for option := range strings.SplitSeq(options, ",") {
		switch option = strings.TrimSpace(option); {
		case option == "":
		case option == "!":
			s.template = true
		case option == "+" && r.byName[s.name] != nil:
			r.current = r.byName[s.name]
		case option == "+":
			return fmt.Errorf("%s: there is no %q above to add to; remove the (+)", at, s.name)
		case r.byName[option] == nil:
			return fmt.Errorf("%s: there is no template %q above; add it, or the file that has it", at, option)
		default:
			if err := r.add(at, r.byName[option].entries...); err != nil {
				return err
			}
		}
	}
	if r.current == s {
		if r.sections = append(r.sections, s); r.byName[s.name] == nil {
			r.byName[s.name] = s
		}
	}
	return nil
}

func (r *reader) assign(at place, line string) error {
	key, value, ok := strings.Cut(line, "=")
	if key = strings.TrimSpace(key); !ok || key == "" || r.current == nil {
		r.report.note(at, "syntax", "this line is not key = value within a section, so it was passed over")
		return nil
	}
	return r.add(at, entry{at, strings.ToLower(key), strings.TrimSpace(strings.TrimPrefix(value, ">"))})
}

func (r *reader) add(at place, entries ...entry) error {
	if r.entries += len(entries); r.entries > maxEntries {
		return fmt.Errorf("%s: with what is inherited, that makes more than %d keys; import fewer gateways at once", at, maxEntries)
	}
	r.current.entries = append(r.current.entries, entries...)
	return nil
}

func isTrue(value string) bool {
	return slices.Contains([]string{"yes", "true", "y", "t", "1", "on"}, strings.ToLower(value))
}
