package settings

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestLimitsOfTheSettingsFile(t *testing.T) {
	for limit, of := range map[int]func(n int) string{
		1 << 20: func(n int) string { return whole + strings.Repeat("#", n-len(whole)) },
		1400:    func(n int) string { return whole + "[dialplan]\ndigit_map = \"" + strings.Repeat("x", n) + `"` },
	} {
		if _, err := load(t, of(limit), oneLine); err != nil {
			t.Errorf("%d: %v", limit, err)
		}
		if _, err := load(t, of(limit+1), oneLine); err == nil || !strings.Contains(err.Error(), fmt.Sprint(limit)) {
			t.Errorf("one over %d gave %v", limit, err)
		}
	}
}

func TestLimitsOfTheLinesFile(t *testing.T) {
	if testing.Short() {
		t.Skip("it reads large files")
	}
	text := []byte("number,endpoint\n")
	for n := range 1_000_000 {
		text = fmt.Appendf(text, "%d,%[1]d@a\n", 1_000_000+n)
	}
	if _, err := load(t, whole, string(text)+",\n5,5@a\n"); err == nil || !strings.Contains(err.Error(), "lines.csv:1000003: a file has at most 1000000 lines") {
		t.Errorf("an empty row and one more line gave %v", err)
	}

	s, err := load(t, whole, oneLine)
	if err == nil {
		err = os.Truncate(strings.TrimSuffix(s.Path(), "tandem.toml")+"lines.csv", 256<<20+1)
	}
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Load(s.Path()); err == nil || !strings.Contains(err.Error(), fmt.Sprint(256<<20, " bytes")) {
		t.Errorf("a byte over 256 MiB gave %v", err)
	}
}
