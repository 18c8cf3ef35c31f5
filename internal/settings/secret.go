package settings

import (
	"errors"
	"fmt"
	"os"
	"strings"
)

// secret reads a key that is written as text, as { env = "NAME" } or as { file = "path" }.
// No fault quotes the value.
func (t *table) secret(key string) string {
	if _, indirect := t.values[key].(map[string]any); !indirect {
		return optional(t, key, `"a long secret", { env = "NAME" } or { file = "path" }`, "", text)
	}
	source := t.section(key)
	defer source.finish()
	if source.has("env") == source.has("file") {
		t.fault(key, fmt.Sprintf(`%s has one source; write %[1]s = { env = "NAME" } or %[1]s = { file = "path" }`, key))
	}
	return optional(source, "env", `"NAME"`, "", fromEnvironment) + optional(source, "file", `"path"`, "", t.fromFile)
}

func fromEnvironment(name string) (string, error) {
	if os.Getenv(name) == "" {
		return "", fmt.Errorf("the environment has no variable %q", name)
	}
	return text(os.Getenv(name))
}

func (t *table) fromFile(name string) (string, error) {
	path, badName := t.file(name)
	content, err := readText(path)
	if err := errors.Join(badName, err); err != nil {
		return "", err
	}
	return text(strings.TrimRight(string(content), "\r\n"))
}
