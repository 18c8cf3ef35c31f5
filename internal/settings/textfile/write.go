package textfile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// A File is one to write.
type File struct{ Name, Content string }

// Write puts files in a folder, which it makes if need be. Unless it may replace
// them, it writes none if any is there already.
func Write(dir string, files []File, replace bool) error {
	var taken []error
	for _, f := range files {
		path := filepath.Join(dir, f.Name)
		if _, err := os.Lstat(path); err == nil && !replace {
			taken = append(taken, fmt.Errorf("%s is there already; name another folder, or add --force to replace it", path))
		}
	}
	if taken != nil {
		return errors.Join(taken...)
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return err
	}
	for _, f := range files {
		write := create
		if replace {
			write = swap
		}
		if err := write(filepath.Join(dir, f.Name), f.Content); err != nil {
			return err
		}
	}
	return nil
}

// create keeps other users out, since the file may come to hold passwords.
func create(path, content string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640)
	if err != nil {
		return err
	}
	_, err = file.WriteString(content)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// swap leaves the old file whole if the new one cannot be written.
func swap(path, content string) error {
	fresh := fmt.Sprintf("%s.%d.new", path, os.Getpid())
	if err := create(fresh, content); err != nil {
		return err
	}
	if err := os.Rename(fresh, path); err != nil {
		return errors.Join(err, os.Remove(fresh))
	}
	return nil
}
