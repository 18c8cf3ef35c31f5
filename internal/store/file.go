package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// The file holds a bucket with the format version, and one bucket for each table and log.
const (
	fileName    = "tandem.db"
	format      = 1
	metaBucket  = "tandem"
	formatKey   = "format"
	tablePrefix = "table/"
	logPrefix   = "log/"
)

// lockWait gives the process that is being replaced time to exit.
const lockWait = 5 * time.Second

var (
	errInUse   = errors.New("in use by another process; each needs a state folder of its own")
	errNewer   = errors.New("written by a newer version of tandem")
	errDamaged = errors.New("damaged; restore it, or move it away to start with no state")
)

// openFile writes nothing to a file that it refuses.
func openFile(path string) (*bolt.DB, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	var (
		db   *bolt.DB
		file *os.File
	)
	err := guard(func() (err error) {
		db, err = bolt.Open(path, 0o600, &bolt.Options{
			Timeout: lockWait,
			OpenFile: func(name string, flag int, perm fs.FileMode) (_ *os.File, err error) {
				file, err = os.OpenFile(name, flag, perm)
				return file, err
			},
		})
		if err != nil {
			return explain(err)
		}
		return checkFormat(db)
	})
	switch {
	case err == nil:
		return db, nil
	case db != nil:
		_ = db.Close()
	case file != nil: // a panic in bolt.Open leaves it open, mapped and locked
		unlock(file)
		_ = file.Close()
	}
	return nil, err
}

// explain sorts bolt.Open's errors. Those that are not the system's concern the file's contents.
func explain(err error) error {
	if errors.Is(err, bolterrors.ErrTimeout) {
		return errInUse
	}
	if _, ok := errors.AsType[syscall.Errno](err); ok {
		return err
	}
	return fmt.Errorf("%w (%w)", errDamaged, err)
}

// checkFormat reads every table, so that damage shows now and not during a
// call. It gives a new file its version.
func checkFormat(db *bolt.DB) error {
	empty := false
	err := db.View(func(tx *bolt.Tx) error {
		info, err := os.Stat(db.Path())
		if err != nil {
			return err
		}
		if info.Size() < tx.Size() {
			return fmt.Errorf("%w (cut short)", errDamaged)
		}
		if first, _ := tx.Cursor().First(); first == nil {
			empty = true
			return nil
		}
		var text []byte
		if meta := tx.Bucket([]byte(metaBucket)); meta != nil {
			text = meta.Get([]byte(formatKey))
		}
		switch version, err := strconv.Atoi(string(text)); {
		case err != nil || version < 1:
			return fmt.Errorf("%w (no format version)", errDamaged)
		case version > format:
			return fmt.Errorf("%w: its format is %d, and this version reads %d", errNewer, version, format)
		}
		return tx.ForEach(checkBucket)
	})
	if err != nil || !empty {
		return err
	}
	return db.Update(func(tx *bolt.Tx) error {
		meta, err := tx.CreateBucket([]byte(metaBucket))
		if err != nil {
			return err
		}
		return meta.Put([]byte(formatKey), []byte(strconv.Itoa(format)))
	})
}

// checkBucket stands in for Tx.Check, which reads on a goroutine of its own, beyond the reach of guard.
func checkBucket(name []byte, b *bolt.Bucket) error {
	if b == nil {
		return fmt.Errorf("%w (%.64q is not a table)", errDamaged, name)
	}
	if isLog(string(name)) { // it would take too long, while calls wait to be resumed
		return nil
	}
	var previous []byte
	return b.ForEach(func(key, value []byte) error {
		if bytes.Compare(previous, key) >= 0 || !json.Valid(value) {
			return fmt.Errorf("%w (%.64q in %.64q is unreadable)", errDamaged, key, name)
		}
		previous = key
		return nil
	})
}

// guard turns what bbolt does on meeting damage, a panic or a fault in its memory map, into an error.
func guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("%w (%v)", errDamaged, v)
		}
	}()
	return f()
}
