package admin

import (
	"regexp"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

// JavaScript's own names have no underscore, so one that has is the API's.
func TestTheConsoleReadsOnlyFieldsThatTheAPISends(t *testing.T) {
	doc, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	if err != nil {
		t.Fatal(err)
	}
	sent := map[string]bool{}
	for _, schema := range doc.Components.Schemas {
		for name := range schema.Value.Properties {
			sent[name] = true
		}
	}
	field, found := regexp.MustCompile(`\b[a-z]+(_[a-z]+)+\b`), 0
	entries, _ := files.ReadDir("console")
	for _, entry := range entries {
		content, _ := files.ReadFile("console/" + entry.Name())
		for _, name := range field.FindAllString(string(content), -1) {
			if found++; !sent[name] {
				t.Errorf("%s reads %s", entry.Name(), name)
			}
		}
	}
	if found == 0 {
		t.Error("no field was found")
	}
}
