package admin

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// tokenFile is in the state folder, and holds the token when the settings have none.
const tokenFile = "admin-token"

var errNoToken = errors.New(`changes need a token, and there is none; add token = { file = "admin.token" } to [admin], ` +
	`or state = "state" at the top of the settings for tandem to make one, and restart tandem`)

func readToken(state string) (string, error) {
	content, err := os.ReadFile(filepath.Join(state, tokenFile))
	return strings.TrimSpace(string(content)), err
}

// keepToken returns the token in a state folder, which it makes if there is none.
func keepToken(state string) (string, error) {
	token, err := readToken(state)
	if token == "" && (err == nil || errors.Is(err, fs.ErrNotExist)) {
		token = rand.Text()
		err = writeWhole(filepath.Join(state, tokenFile), token+"\n")
	}
	if err != nil {
		return "", fmt.Errorf("the admin token: %w", err)
	}
	return token, nil
}

// writeWhole leaves a file of mode 0600 that has all of the content, or none.
func writeWhole(path, content string) error {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path))
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	_, err = file.WriteString(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
