package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/tandemgw/tandem/internal/admin"
	"github.com/tandemgw/tandem/internal/explain"
)

// A table prints columns. Peers' text goes into it, and cannot steer the terminal or forge a row.
type table struct {
	columns *tabwriter.Writer
	out     *bufio.Writer
}

func newTable(w io.Writer) *table {
	out := bufio.NewWriter(w)
	return &table{tabwriter.NewWriter(out, 0, 0, 2, ' ', 0), out}
}

func (t *table) Flush() error { return errors.Join(t.columns.Flush(), t.out.Flush()) }

func (t *table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		if texts[i] = admin.OneLine(cellText(cell)); texts[i] == "" {
			texts[i] = "-"
		}
	}
	_, _ = fmt.Fprintln(t.columns, strings.Join(texts, "\t"))
}

// field prints a name and its value, if it has one.
func (t *table) field(name string, value any) {
	if text := cellText(value); text != "" && value != false {
		t.row(name, value)
	}
}

// paragraph prints text of any number of lines, outside the columns.
func (t *table) paragraph(text string) {
	_ = t.columns.Flush()
	_, _ = fmt.Fprintln(t.out, explain.Printable(text))
}

func cellText(cell any) string {
	switch v := cell.(type) {
	case time.Time:
		if v.IsZero() {
			return ""
		}
		return v.Local().Format(time.DateTime)
	case time.Duration:
		return v.Round(time.Second).String()
	case float64:
		return fmt.Sprintf("%.1f", v)
	case bool:
		return map[bool]string{true: "yes", false: "no"}[v]
	case interface{ IsValid() bool }:
		if !v.IsValid() {
			return ""
		}
	}
	return fmt.Sprint(cell)
}

func joined[T ~string](items []T) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = string(item)
	}
	return strings.Join(texts, ", ")
}

// copyJSON escapes the control and format characters that JSON lets stand, such as CSI and the bidirectional overrides.
func copyJSON(w io.Writer, body io.Reader) error {
	in, out := bufio.NewReader(body), bufio.NewWriter(w)
	for {
		r, _, err := in.ReadRune()
		switch {
		case errors.Is(err, io.EOF):
			return out.Flush()
		case err != nil:
			return fmt.Errorf("the answer was cut short: %w", err)
		case r == '\n' || unicode.IsGraphic(r):
			_, err = out.WriteRune(r)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				_, err = fmt.Fprintf(out, `\u%04x`, unit)
			}
		}
		if err != nil {
			return err
		}
	}
}
