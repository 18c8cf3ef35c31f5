// Package sim lets a person drive the simulators from a terminal.
package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/ncs"
)

// MTAHelp lists the commands that [RunMTA] takes.
const MTAHelp = `  lift           take the telephone off hook
  dial KEYS      press keys: 0-9, *, # and A-D
  flash          press the hook briefly
  hang up        put the telephone on hook
  say HERTZ      speak a tone; 0 stops it
  hear HERTZ     tell whether that tone is being heard
  detect EVENT   report an event, such as ft, mt, tdd or fxr/t38(start)
  drop           delete the line's connections and tell the call agent
  line N         choose the line that the commands above go to
  N COMMAND      give one command to line N, as in "2 lift"
  status         show the lines, and the commands that were run and refused
  wait TIME      pause a script, as in "wait 2s"
  restart        reboot the MTA and tell the call agent
  help           show this list
  quit           stop`

// maxListed bounds the lines that status shows.
const maxListed = 20

// A console is an MTA and the terminal that it is driven from.
type console struct {
	mta     *mta.MTA
	lines   int
	current int

	terminal
	seen map[int]mta.Status
}

// RunMTA runs an MTA on conn. It takes commands from in and shows what the lines
// do on out, until ctx ends, in ends, or it is told to quit.
func RunMTA(ctx context.Context, conn net.PacketConn, cfg mta.Config, in io.Reader, out io.Writer) error {
	c := &console{lines: cfg.Lines, current: 1, terminal: terminal{out: out}, seen: map[int]mta.Status{}}
	cfg.Changed = c.changed
	cfg.Refused = func(refusal string) { c.print("refused " + refusal) }
	var err error
	if c.mta, err = mta.New(conn, cfg); err != nil {
		_ = conn.Close()
		return err
	}
	defer c.mta.Close()
	c.print(fmt.Sprintf("aaln/1@%s to aaln/%d (%s) on %s, with the call agent at %s. Type help for the commands.",
		cfg.Domain, cfg.Lines, cfg.Dialect, conn.LocalAddr(), cfg.CallAgent))
	c.mta.Restart()
	return c.readCommands(ctx, in, c.run)
}

func (c *console) lineNumber(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > c.lines {
		return 0, fmt.Errorf("there is no line %q: choose from 1 to %d", text, c.lines)
	}
	return n, nil
}

func (c *console) run(ctx context.Context, words []string) (err error) {
	if len(words) == 0 {
		return nil
	}
	n := c.current
	if first := words[0][0]; len(words) > 1 && first >= '0' && first <= '9' {
		if n, err = c.lineNumber(words[0]); err != nil {
			return err
		}
		words = words[1:]
	}
	switch verb, arg := words[0], strings.Join(words[1:], ""); verb {
	case "line":
		if n, err = c.lineNumber(arg); err == nil {
			c.current = n
		}
	case "status":
		c.status(n)
	case "wait":
		return wait(ctx, arg)
	case "restart":
		c.mta.Restart()
	case "help", "?":
		c.print(MTAHelp)
	case "quit", "exit":
		return errQuit
	default:
		return c.drive(n, verb, arg)
	}
	return err
}

// drive runs a command for one telephone.
func (c *console) drive(n int, verb, arg string) error {
	l := c.mta.Line(n)
	if (verb == "dial" || verb == "flash") && !l.Status().OffHook {
		return fmt.Errorf("line %d is on hook: lift it first", n)
	}
	switch verb {
	case "lift":
		l.Lift()
	case "hang", "hangup":
		l.HangUp()
	case "flash":
		l.Flash()
	case "drop":
		l.DeleteConnections()
	case "dial":
		if arg == "" || strings.Trim(arg, "0123456789*#abcd-") != "" {
			return errors.New("dial takes keys: 0-9, *, # and A-D")
		}
		l.Dial(arg)
	case "detect":
		events, err := ncs.ParseEvents(arg)
		if err != nil || len(events) != 1 {
			return errors.New("detect takes one event, such as ft")
		}
		l.Detect(events[0])
	case "say", "hear":
		return c.tone(l, fmt.Sprint("line ", n), verb, arg)
	default:
		return fmt.Errorf("there is no command %q: type help", verb)
	}
	return nil
}

// status shows the chosen line, and the others that are in use.
func (c *console) status(chosen int) {
	c.mu.Lock()
	seen := maps.Clone(c.seen)
	c.mu.Unlock()
	var others []int
	for n, s := range seen {
		if n != chosen && (s.OffHook || s.Signal != "" || s.Connections > 0) {
			others = append(others, n)
		}
	}
	slices.Sort(others)
	for _, n := range append([]int{chosen}, others[:min(len(others), maxListed)]...) {
		c.print(fmt.Sprintf("line %d: %s", n, describe(c.mta.Line(n).Status())))
	}
	if more := len(others) - maxListed; more > 0 {
		c.print(fmt.Sprintf("and %d more lines in use", more))
	}
	s := c.mta.Stats()
	c.print(fmt.Sprintf("commands: %d run, %d refused, %d run twice", s.Executed, s.Refused, s.RunTwice))
}

func (c *console) changed(n int, s mta.Status) {
	c.mu.Lock()
	old := c.seen[n]
	c.seen[n] = s
	c.mu.Unlock()
	if news := changes(old, s); len(news) > 0 {
		c.print(fmt.Sprintf("line %d: %s", n, strings.Join(news, ", ")))
	}
}
