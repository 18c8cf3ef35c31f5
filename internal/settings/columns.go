package settings

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/tandemgw/tandem/internal/settings/sheet"
)

var (
	// subscriptionColumns are those of a [Subscription].
	subscriptionColumns = []string{
		"route", "profile", "digits", "time_zone", "metering", "barred", "hot_line", "pickup_group",
		"hide_number", "call_waiting", "three_way", "transfer", "forwarding", "do_not_disturb", "return_call", "reject_anonymous", "block_caller",
		"forward_always", "forward_busy", "forward_no_answer", "forward_unreachable",
	}
	columns = append([]string{"number", "endpoint", "address", "name", "sip_user", "sip_password", "message_waiting", "redirect", "location"}, subscriptionColumns...)
)

// letters makes "Call Waiting", "call-waiting" and "CallWaiting" one.
func letters(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

func isHeader(cells []string) bool {
	has := func(column string) bool {
		return slices.ContainsFunc(cells, func(cell string) bool { return letters(cell) == column })
	}
	return has("number") && has("endpoint")
}

// readHeader finds each column's place.
func (r *row) readHeader(header sheet.Row) {
	r.Row, r.width, r.places, r.subscriptions = header, len(header.Cells), map[string]int{}, map[string]*Subscription{}
	var others []string
	for i, heading := range header.Cells {
		name := letters(heading)
		known := slices.IndexFunc(columns, func(column string) bool { return letters(column) == name })
		if known < 0 {
			others = append(others, heading)
		} else if first, twice := r.places[columns[known]]; twice {
			r.fault(fmt.Sprintf("columns %d and %d are both %s; remove or rename one", first+1, i+1, columns[known]))
		} else if r.places[columns[known]] = i; slices.Contains(subscriptionColumns, columns[known]) {
			r.subscriptionPlaces = append(r.subscriptionPlaces, i)
		}
	}
	// Other columns are the operator's own, but a near miss would silently change every line.
	for _, heading := range others {
		for _, column := range columns {
			const longEnough = 7 // for two slips not to make another word
			switch edits := distance(letters(heading), letters(column)); {
			case r.has(column):
			case edits == 1:
				r.fault(fmt.Sprintf("%q is not a column; write %q, or a name less like it for a column of your own", heading, column))
			case edits == 2 && len(column) >= longEnough:
				r.warn(fmt.Sprintf("the column %q is ignored; write %q if that is what it is", heading, column))
			}
		}
	}
}

// A row is a CSV file being checked, and the row that it has come to.
type row struct {
	sheet.Row
	path             string
	width            int
	places           map[string]int // by column
	faults, warnings Faults

	subscriptionPlaces []int
	subscriptions      map[string]*Subscription // by the cells in those places
}

func (r *row) fault(text string) { r.faults = append(r.faults, Fault{r.path, r.Line, text}) }
func (r *row) warn(text string)  { r.warnings = append(r.warnings, Fault{r.path, r.Line, text}) }

func (r *row) has(column string) bool {
	_, ok := r.places[column]
	return ok
}

func (r *row) raw(column string) string {
	if i, ok := r.places[column]; ok {
		return r.at(i)
	}
	return ""
}

func (r *row) at(place int) string {
	if place < len(r.Cells) {
		return r.Cells[place]
	}
	return ""
}

// get returns a copy, so that a line does not keep the whole file in memory.
func (r *row) get(column string) string { return strings.Clone(sheet.Text(r.raw(column))) }

// isEmpty overlooks the operator's own columns, and tick boxes that were filled down past the last line.
func (r *row) isEmpty() bool {
	for _, column := range columns {
		if text := sheet.Text(r.raw(column)); text != "" && !strings.EqualFold(text, "false") {
			return false
		}
	}
	return true
}

// overflows reports whether there is text beyond the header's last column.
func (r *row) overflows() bool {
	return len(r.Cells) > r.width && strings.TrimSpace(strings.Join(r.Cells[r.width:], "")) != ""
}

func cell[T any](r *row, column, example string, parse func(string) (T, error)) T {
	value, err := parse(r.get(column))
	switch {
	case err == nil:
	case strings.TrimSpace(r.raw(column)) == "" && column != "address":
		r.fault(fmt.Sprintf("%s is empty; write, for example, %s, or remove the row", column, example))
	case r.has("sip_password") && len(r.Cells) != r.width: // the password may have slipped into this column
		r.fault(fmt.Sprintf("%s is wrong, and the row has %d cells to the header's %d; write, for example, %s", column, len(r.Cells), r.width, example))
	default:
		r.fault(fmt.Sprintf("%s: %v; write, for example, %s", column, err, example))
	}
	return value
}

// orEmpty gives an empty cell a value.
func orEmpty[T any](empty T, parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (T, error) {
		if s == "" {
			return empty, nil
		}
		return parse(s)
	}
}

// after has parse read what clean leaves.
func after[T any](clean func(string) (string, error), parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (value T, err error) {
		if s, err = clean(s); err != nil {
			return value, err
		}
		return parse(s)
	}
}

// yesOrNo knows the words that a spreadsheet writes for TRUE and FALSE in the larger European languages.
func yesOrNo(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "yes", "y", "true", "t", "1", "1.0", "on", "enabled", "x", "✓", "✔",
		"ja", "oui", "sí", "si", "sì", "sim", "wahr", "waar", "vrai", "verdadero", "verdadeiro", "vero":
		return true, nil
	case "no", "n", "false", "f", "0", "0.0", "off", "disabled", "-", "",
		"nein", "nee", "non", "não", "falsch", "onwaar", "faux", "falso":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither yes nor no", s)
}
