package promise

import (
	"encoding/json"
	"fmt"
	"testing"
)

// Holds fails the test unless got has every value of want. Its objects may have further fields.
func Holds(t testing.TB, want, got []byte) {
	t.Helper()
	now := leaves(t, got)
	for path, value := range leaves(t, want) {
		if now[path] != value {
			t.Errorf("%s was %s, and is now %s", path, value, now[path])
		}
	}
}

// HasFields is like Holds, but lets the values differ.
func HasFields(t testing.TB, want, got []byte) {
	t.Helper()
	now := leaves(t, got)
	for path, value := range leaves(t, want) {
		if now[path] == "" {
			t.Errorf("%s was %s, and has gone", path, value)
		}
	}
}

// leaves returns each plain value of a JSON text, and the length of each array, by its path.
func leaves(t testing.TB, text []byte) map[string]string {
	t.Helper()
	if !json.Valid(text) {
		t.Fatalf("this is not JSON: %s", text)
	}
	all := map[string]string{}
	var walk func(path string, value json.RawMessage)
	walk = func(path string, value json.RawMessage) {
		var object map[string]json.RawMessage
		var array []json.RawMessage
		switch {
		case json.Unmarshal(value, &object) == nil:
			for name, field := range object {
				walk(path+"."+name, field)
			}
		case json.Unmarshal(value, &array) == nil:
			all[path+" in number"] = fmt.Sprint(len(array))
			for i, element := range array {
				walk(fmt.Sprintf("%s[%d]", path, i), element)
			}
		default:
			all[path] = string(value)
		}
	}
	walk("", text)
	return all
}
