// Package sheet reads CSV as spreadsheets save it and as people type it.
//
// It splits rows itself. Package encoding/csv either refuses ="0123", or with
// LazyQuotes lets one stray quote swallow the rest of the file in silence.
package sheet

import (
	"errors"
	"iter"
	"strings"
	"unicode"
)

// A Row is one record. Its cells share the memory of the whole text.
type Row struct {
	Line  int
	Cells []string
	// Err is why the row has no cells.
	Err error
}

var errQuote = errors.New("a cell opens with a quote and does not end with one")

// MaxTitle is how many rows may stand above the header.
const MaxTitle = 100

// FindHeader returns the first row that isHeader likes, and the separator that makes it so.
// Excel's sep=; line needs no care of its own: it is one more title.
func FindHeader(text string, isHeader func(cells []string) bool) (header Row, separator byte, ok bool) {
	for _, candidate := range []byte(",;\t|") {
		seen := 0
		for row := range Rows(text, candidate) {
			if seen++; seen > MaxTitle+1 || ok && row.Line >= header.Line {
				break
			}
			if isHeader(row.Cells) {
				header, separator, ok = row, candidate, true
			}
		}
	}
	return header, separator, ok
}

// Rows yields each row of a text whose lines end in \n. After a bad row it goes on with the next line.
func Rows(text string, separator byte) iter.Seq[Row] {
	return func(yield func(Row) bool) {
		for line, width, rest := 1, 0, text; rest != ""; {
			cells, after, err := cutRow(rest, separator, width)
			if !yield(Row{line, cells, err}) {
				return
			}
			line += strings.Count(rest[:len(rest)-len(after)], "\n")
			width, rest = len(cells), after
		}
	}
}

func cutRow(text string, separator byte, likelyWidth int) (cells []string, rest string, err error) {
	cells = make([]string, 0, likelyWidth)
	isPadding := func(r rune) bool { return r != rune(separator) && r != '\n' && unicode.IsSpace(r) }
	for {
		var cell string
		if inside, quoted := strings.CutPrefix(strings.TrimLeftFunc(text, isPadding), `"`); quoted {
			var closed bool
			cell, rest, closed = cutQuoted(inside)
			if rest = strings.TrimLeftFunc(rest, isPadding); !closed || rest != "" && rest[0] != separator && rest[0] != '\n' {
				_, rest, _ = strings.Cut(text, "\n")
				return nil, rest, errQuote
			}
		} else {
			end := 0
			for end < len(text) && text[end] != separator && text[end] != '\n' {
				end++
			}
			cell, rest = text[:end], text[end:]
		}
		if cells = append(cells, cell); rest == "" || rest[0] == '\n' {
			return cells, strings.TrimPrefix(rest, "\n"), nil
		}
		text = rest[1:]
	}
}

// cutQuoted reads up to the first quote that is not doubled.
func cutQuoted(text string) (cell, rest string, closed bool) {
	for end := 0; ; end += 2 {
		i := strings.IndexByte(text[end:], '"')
		if i < 0 {
			return "", "", false
		}
		if end += i; !strings.HasPrefix(text[end:], `""`) {
			return strings.ReplaceAll(text[:end], `""`, `"`), text[end+1:], true
		}
	}
}
