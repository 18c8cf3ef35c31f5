package settings

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A table is one section. Asking it for a key makes that key a known one.
type table struct {
	doc    *document
	path   string
	values map[string]any
	known  []string
	// understood has what each key came to, defaults included.
	understood map[string]any
}

func join(path, key string) string { return strings.TrimPrefix(path+"."+key, ".") }

// line returns a key's line, or that of the nearest thing around it.
func (t *table) line(key string) int {
	for path := join(t.path, key); path != ""; path = path[:max(strings.LastIndexByte(path, '.'), 0)] {
		if line := t.doc.lines[path]; line != 0 {
			return line
		}
	}
	return 1
}

func (t *table) fault(key, text string) {
	t.doc.faults = append(t.doc.faults, Fault{t.doc.path, t.line(key), text})
}

func (t *table) has(key string) bool { return t.values[key] != nil }

func (t *table) take(key string) (any, bool) {
	t.known, t.doc.asked[join(t.path, key)] = append(t.known, key), aValue
	value, ok := t.values[key]
	return value, ok
}

// section returns nil if the section was left out.
func (t *table) section(key string) *table {
	value, present := t.take(key)
	t.doc.asked[join(t.path, key)] = aSection
	values, ok := value.(map[string]any)
	if !ok {
		if present {
			t.fault(key, fmt.Sprintf("%s is a section; write [%s] on a line of its own", key, join(t.path, key)))
		}
		return nil
	}
	return t.child(key, values)
}

func (t *table) child(key string, values map[string]any) *table {
	section := &table{doc: t.doc, path: join(t.path, key), values: values, understood: map[string]any{}}
	t.understand(key, section.understood)
	return section
}

// withDefaults reads a section that applies even if it was left out.
func (t *table) withDefaults(key string, read func(*table)) {
	section := t.section(key)
	if section == nil {
		section = t.child(key, nil)
	}
	read(section)
	section.finish()
}

func (t *table) sections(key string) (tables []*table) {
	value, present := t.take(key)
	t.doc.asked[key] = manySections
	list, ok := value.([]any)
	understood := []map[string]any{}
	for i, entry := range list {
		values, isTable := entry.(map[string]any)
		ok = ok && isTable
		understood = append(understood, map[string]any{})
		tables = append(tables, &table{doc: t.doc, path: join(key, fmt.Sprint(i)), values: values, understood: understood[i]})
	}
	t.understand(key, understood)
	if present && !ok {
		t.fault(key, fmt.Sprintf("%s can repeat; write [[%s]], with two brackets", key, key))
		return nil
	}
	return tables
}

// finish reports the keys that nobody asked for.
func (t *table) finish() {
	for _, key := range slices.Sorted(maps.Keys(t.values)) {
		if !slices.Contains(t.known, key) {
			t.fault(key, fmt.Sprintf("%q is not a setting here; the nearest is %q", key, nearestOf(t.known, key)))
		}
	}
}

func nearestOf(names []string, to string) string {
	return slices.MinFunc(names, func(a, b string) int { return distance(to, a) - distance(to, b) })
}

// distance counts the edits that turn a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

// A scalar is a kind of TOML value that settings use.
type scalar interface{ string | int64 | bool }

func kindOf(value any) string {
	switch value.(type) {
	case string:
		return "text in quotes"
	case int64:
		return "a number with no quotes"
	case bool:
		return "true or false"
	case []any:
		return "a list"
	case map[string]any:
		return "a section"
	}
	return "a fraction or a date"
}

func convert[S scalar, T any](t *table, key, example string, value any, parse func(S) (T, error)) (result T, ok bool) {
	err := errors.New("the value is of the wrong kind, " + kindOf(value))
	if s, rightKind := value.(S); rightKind {
		result, err = parse(s)
	}
	if err != nil {
		t.fault(key, fmt.Sprintf("%s: %v; write, for example, %s = %s", key, err, key, example))
	}
	return result, err == nil
}

// optional reads a key, or returns the fallback if it is left out or wrong.
func optional[S scalar, T any](t *table, key, example string, fallback T, parse func(S) (T, error)) T {
	if value, present := t.take(key); present {
		if result, ok := convert(t, key, example, value, parse); ok {
			t.understand(key, asUnderstood(value, result))
			return result
		}
	} else if usual := shown(fallback); usual != nil {
		t.understand(key, usual)
	}
	return fallback
}

func required[S scalar, T any](t *table, key, example string, parse func(S) (T, error)) T {
	if !t.has(key) {
		t.fault(key, fmt.Sprintf("%s is missing; add, for example, %s = %s", key, key, example))
	}
	var zero T
	return optional(t, key, example, zero, parse)
}

// list reads a list of strings. One string does for a list of one.
func list[T any](t *table, key, example string, parse func(string) (T, error)) (results []T) {
	value, present := t.take(key)
	if !present {
		return nil
	}
	entries, isList := value.([]any)
	if !isList {
		entries = []any{value}
	}
	results = []T{}
	understood := []any{}
	for _, entry := range entries {
		if result, ok := convert(t, key, example, entry, parse); ok {
			results, understood = append(results, result), append(understood, asUnderstood(entry, result))
		}
	}
	t.understand(key, understood)
	return results
}

// refuse reports those of the keys that are there.
func refuse(t *table, why string, keys ...string) {
	for _, key := range keys {
		if _, present := t.take(key); present {
			t.fault(key, key+" "+why)
		}
	}
}
