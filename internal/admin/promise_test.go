package admin

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/tandemgw/tandem/internal/test/promise"
)

// Other tests hold the routes and their responses to the description.
func TestPromisedRoutesAndMetrics(t *testing.T) {
	doc, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	if err != nil {
		t.Fatal(err)
	}
	var lines []string
	for path, item := range doc.Paths.Map() {
		for method, op := range item.Operations() {
			route := method + " " + path
			lines = append(lines, route)
			for _, p := range op.Parameters {
				lines = append(lines, describe(route+" takes "+p.Value.Name, p.Value.Schema)...)
			}
			for status, response := range op.Responses.Map() {
				for kind, content := range response.Value.Content {
					if status != "default" {
						lines = append(lines, describe(route+" gives "+status+" "+kind, content.Schema)...)
					}
				}
			}
		}
	}
	for name, schema := range doc.Components.Schemas {
		lines = append(lines, describe("schema "+name, &openapi3.SchemaRef{Value: schema.Value})...)
	}

	// No one gateway has every metric, so they are taken from where they are written down.
	source, err := os.ReadFile("metrics.go")
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range regexp.MustCompile(`m\.(?:gauge|counter|emit)\([^"]*"(\w+)"`).FindAllSubmatch(source, -1) {
		lines = append(lines, fmt.Sprintf("metric tandem_%s", m[1]))
	}
	promise.Keep(t, "admin.txt", lines)
}

// describe gives a line for a value, and for each of its fields.
func describe(name string, s *openapi3.SchemaRef) []string {
	switch {
	case s == nil:
		return []string{name}
	case s.Ref != "":
		return []string{name + ": " + s.Ref[strings.LastIndexByte(s.Ref, '/')+1:]}
	case s.Value.Items != nil:
		return describe(name+"[]", s.Value.Items)
	}
	lines := []string{strings.TrimSpace(name + ": " + strings.Join(s.Value.Type.Slice(), " "))}
	for _, value := range s.Value.Enum {
		lines = append(lines, fmt.Sprint(name, " may be ", value))
	}
	for _, part := range s.Value.AllOf {
		lines = append(lines, describe(name, part)...)
	}
	for field, schema := range s.Value.Properties {
		lines = append(lines, describe(name+"."+field, schema)...)
	}
	return lines
}
