package sheet

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"
)

// FuzzRows has encoding/csv judge: what that reads strictly, Rows must read the same.
func FuzzRows(f *testing.F) {
	f.Add("a,\"b,\"\"c\"\"\n\",\n\n\"\",d")
	f.Add("\"a\nb,\"c\"\n=\"1\"")
	f.Fuzz(func(t *testing.T, text string) {
		text = strings.ReplaceAll(text, "\r", "")
		var got [][]string
		lines := strings.Split(text, "\n")
		for row := range Rows(text, ',') {
			if lines[row.Line-1] != "" { // encoding/csv passes over empty lines
				got = append(got, row.Cells)
			}
		}
		strict := csv.NewReader(strings.NewReader(text))
		strict.FieldsPerRecord = -1
		if want, err := strict.ReadAll(); err == nil && !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("read %q, want %q", got, want)
		}
	})
}

func TestGuardedTextStaysText(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "\t@SUM(A1)": "'@SUM(A1)", `="x"`: `'="x"`, "-2": "'-2", "'t Hart": "''t Hart", "Ann\r\nLee": "Ann Lee", "": "",
	} {
		if cell := Guard(text); cell != want || Text(cell) != Plain(text) {
			t.Errorf("%q is written %q and read %q", text, cell, Text(cell))
		}
	}
	if got := Text("'t Hart"); got != "'t Hart" {
		t.Errorf("read %q", got)
	}
}
