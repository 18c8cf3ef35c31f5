// Package promise holds the product to the lists in the api folder, each line of which every later version must keep.
package promise

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// addEnv is set by make api.
const addEnv = "TANDEM_ADD_TO_API"

// Keep fails the test if the product, which now has those lines, lacks one of the list. It also fails
// on a new one, so that nothing is promised by accident. make api adds those, and never removes any.
func Keep(t testing.TB, list string, now []string) {
	t.Helper()
	path := filepath.Join(root(t), "api", list)
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range lacking(now, promised) {
		t.Errorf("api/%s promises this, and it has gone or changed: %s", list, line)
	}
	added := lacking(promised, now)
	if os.Getenv(addEnv) == "" {
		for _, line := range added {
			t.Errorf("this is new; if it is to be kept for good, run make api: %s", line)
		}
		return
	}
	all := slices.Compact(slices.Sorted(slices.Values(append(promised, added...))))
	if err := os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
		t.Fatal(err)
	}
}

// lacking returns those of wanted that are not in has.
func lacking(has, wanted []string) []string {
	return slices.DeleteFunc(slices.Clone(wanted), func(line string) bool { return slices.Contains(has, line) })
}

// root returns the top of the tree.
func root(t testing.TB) string {
	for dir, _ := os.Getwd(); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("there is no go.mod above the test's folder")
	return ""
}
