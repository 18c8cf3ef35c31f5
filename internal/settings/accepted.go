package settings

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/tandemgw/tandem/internal/settings/textfile"
)

// The two files as a gateway last accepted them are kept in its state folder, since it
// may have to restart while somebody is editing the real ones.
const (
	acceptedDir   = "accepted"
	settingsCopy  = "tandem.toml"
	linesFileCopy = "lines.csv"
)

// LoadAccepted is like [Load], but takes the two files from the copies in a state folder.
func LoadAccepted(path, state string) (*Settings, error) {
	return (&Settings{copies: filepath.Join(state, acceptedDir)}).load(path)
}

// readFile reads one of the two, or its copy.
func (s *Settings) readFile(path, copyName string, limit int) (textfile.Text, error) {
	if s.copies != "" {
		return textfile.Read(filepath.Join(s.copies, copyName), limit)
	}
	text, err := textfile.Read(path, limit)
	s.texts[copyName] = text.Content
	return text, err
}

// KeepAccepted makes the copies, once. It does nothing if there is no state folder.
func (s *Settings) KeepAccepted() (err error) {
	dir, texts := filepath.Join(s.State, acceptedDir), s.texts
	if s.texts = nil; s.State == "" {
		return nil
	}
	for name, text := range texts {
		path := filepath.Join(dir, name)
		if old, _ := os.ReadFile(path); string(old) == text {
			continue
		}
		failed := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(path+".new", []byte(text), 0o600))
		if failed == nil {
			failed = os.Rename(path+".new", path)
		}
		err = errors.Join(err, failed)
	}
	return err
}
