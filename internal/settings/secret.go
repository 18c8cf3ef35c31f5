package settings

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/tandemgw/tandem/internal/settings/sheet"
	"github.com/tandemgw/tandem/internal/settings/textfile"
)

const (
	maxSecretFile = 4096
	// hidden stands for a secret in the settings as they are printed.
	hidden = "(hidden)"
)

// secret reads a key that is written as text, as { env = "NAME" } or as { file = "path" }.
// No fault quotes the value, nor the name of its source, where it may have been typed by mistake.
func (t *table) secret(key string) string {
	if t.has(key) {
		defer t.understand(key, hidden)
	}
	if _, indirect := t.values[key].(map[string]any); !indirect {
		return optional(t, key, `"a long secret", { env = "NAME" } or { file = "path" }`, "", text)
	}
	source := t.section(key)
	if len(source.values) != 1 || !source.has("env") && !source.has("file") {
		t.fault(key, fmt.Sprintf(`%s has one source; write %[1]s = { env = "NAME" } or %[1]s = { file = "path" }`, key))
		return ""
	}
	return optional(source, "env", `"NAME"`, "", fromEnvironment) + optional(source, "file", `"path"`, "", t.fromFile)
}

// secretCell reads env:NAME, file:path, or a password, which may follow text:.
func (t *table) secretCell(cell string) (string, error) {
	// An apostrophe belongs to the password, unless it keeps a spreadsheet off a number.
	if strings.HasPrefix(cell, `="`) || strings.Trim(strings.TrimPrefix(cell, "'"), "0123456789") == "" {
		cell = sheet.Unwrap(cell)
	}
	source, rest, found := strings.Cut(cell, ":")
	switch source = strings.ToLower(source); {
	case found && source == "env":
		return fromEnvironment(strings.TrimSpace(rest))
	case found && source == "file":
		return t.fromFile(strings.TrimSpace(rest))
	case found && source == "text":
		cell = rest
	case sheet.IsRounded(cell):
		return "", errors.New("it is a number that a spreadsheet has rounded")
	}
	return text(strings.Clone(cell))
}

func fromEnvironment(name string) (string, error) {
	if os.Getenv(name) == "" {
		return "", errors.New("the environment has no variable of that name, or an empty one")
	}
	return text(os.Getenv(name))
}

func (t *table) fromFile(name string) (string, error) {
	path, err := t.file(name)
	if err != nil {
		return "", err
	}
	file, err := textfile.Read(path, maxSecretFile)
	if unopened, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("the file cannot be read: %w", unopened.Err)
	}
	if err != nil || file.Guessed != 0 {
		return "", fmt.Errorf("the file is not UTF-8 text of at most %d bytes", maxSecretFile)
	}
	return text(strings.TrimRight(file.Content, "\n"))
}
