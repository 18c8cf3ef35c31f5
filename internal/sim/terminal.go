package sim

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"time"
)

var errQuit = errors.New("quit")

// A terminal is where a simulator is driven from. Its lock is for the console's own state too.
type terminal struct {
	mu  sync.Mutex
	out io.Writer
}

func (t *terminal) print(text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, _ = fmt.Fprintln(t.out, text) // nobody is left to tell
}

// readCommands runs each line of in, until ctx ends, in ends, or run returns errQuit.
func (t *terminal) readCommands(ctx context.Context, in io.Reader, run func(ctx context.Context, words []string) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	typed, ended := make(chan string), make(chan error, 1)
	go func() { // a read from a terminal cannot be interrupted
		scanner := bufio.NewScanner(in)
		for scanner.Scan() {
			select {
			case typed <- scanner.Text():
			case <-ctx.Done():
				return
			}
		}
		ended <- scanner.Err()
	}()
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-ended:
			return err
		case text := <-typed:
			if err := run(ctx, strings.Fields(strings.ToLower(text))); errors.Is(err, errQuit) {
				return nil
			} else if err != nil {
				t.print(err.Error())
			}
		}
	}
}

func wait(ctx context.Context, howLong string) error {
	d, err := time.ParseDuration(howLong)
	if err != nil {
		return errors.New("wait takes a time, such as 2s")
	}
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return nil
}

// A party is a line or a call, as far as its audio goes.
type party interface {
	Say(hertz float64)
	Hears(hertz float64) bool
}

// tone runs the commands say and hear.
func (t *terminal) tone(p party, name, verb, arg string) error {
	switch hertz, err := strconv.Atoi(arg); {
	case err != nil || hertz < 0 || hertz >= 4000:
		return fmt.Errorf("%s takes a number of hertz below 4000", verb)
	case verb == "say":
		p.Say(float64(hertz))
	default:
		t.print(fmt.Sprintf("%s: %s %d Hz", name, either(p.Hears(float64(hertz)), "hears", "does not hear"), hertz))
	}
	return nil
}
