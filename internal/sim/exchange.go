package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/media"
)

// ExchangeHelp lists the commands that [RunExchange] takes.
const ExchangeHelp = `  dial NUMBER [cot]   place a call; + makes it international, a final # complete, and cot announces a COT
  more DIGITS         send more of the number in a SAM; a final # completes it
  cot                 send the COT
  ring, answer        alert, or answer, an incoming call
  hang up [CAUSE]     release the call, by default with cause 16
  say HERTZ           speak a tone; 0 stops it
  hear HERTZ          tell whether that tone is being heard
  press KEYS          signal keys: 0-9, *, # and A-D
  hold, retrieve      hold the call, or take it back
  suspend, resume     send SUS, or RES
  modify CODEC        change the codec
  renegotiate CODECS  start a mid-call negotiation, as in "renegotiate PCMU PCMA"
  reset               end the call with RSC
  call N              choose the call that the commands above go to; a new call is chosen by itself
  reset all           reset every CIC with GRS
  block [CICS] [hardware], unblock [CICS] [hardware]
                      block all CICs, or a range such as 1-30; a hardware failure ends their calls
  fault KIND          misbehave from now on: silent (ignore BICC), deaf (ignore IPBCP), confused, rejected or none
  status              show the CICs and the calls
  wait TIME           pause a script, as in "wait 2s"
  help                show this list
  quit                stop`

var faults = map[string]exchange.Fault{
	"none": exchange.Behave, "silent": exchange.StaySilent, "deaf": exchange.IgnoreBearer,
	"confused": exchange.AnswerConfused, "rejected": exchange.AnswerRejected,
}

// ExchangeConfig describes the exchange that [RunExchange] runs.
type ExchangeConfig struct {
	exchange.Config
	// From is the calling number of its calls.
	From string
	// Answer has it answer every call, and run on after its input ends.
	Answer bool
}

// A switchboard is an exchange and the terminal that it is driven from.
type switchboard struct {
	cfg ExchangeConfig
	x   *exchange.Exchange

	terminal
	calls           map[*exchange.Call]numbered // those not yet released
	latest, current int
}

type numbered struct {
	n int
	exchange.Status
}

// RunExchange runs an exchange on l. It takes commands from in and shows what the
// calls do on out, until ctx ends, in ends, or it is told to quit.
func RunExchange(ctx context.Context, l net.Listener, cfg ExchangeConfig, in io.Reader, out io.Writer) error {
	b := &switchboard{cfg: cfg, terminal: terminal{out: out}, calls: map[*exchange.Call]numbered{}}
	cfg.Changed = b.changed
	cfg.Linked = func(up bool) { b.print(either(up, "the link is up", "the link is down")) }
	b.print(fmt.Sprintf("Point code %d on %s, with CICs %d-%d to point code %d. Type help for the commands.", cfg.OPC, l.Addr(), cfg.FirstCIC, cfg.LastCIC, cfg.DPC))
	b.x = exchange.New(l, cfg.Config)
	defer b.x.Close()

	var operator sync.WaitGroup
	defer operator.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	operator.Go(func() {
		for call, err := b.x.Accept(ctx); err == nil; call, err = b.x.Accept(ctx) {
			if cfg.Answer {
				call.Progress(bicc.Progress{Alerting: true})
				call.Answer()
			}
		}
	})
	err := b.readCommands(ctx, in, func(ctx context.Context, words []string) error {
		err := b.run(ctx, words)
		if errors.Is(err, errQuit) {
			stop()
		}
		return err
	})
	if err == nil && cfg.Answer {
		<-ctx.Done()
	}
	return err
}

// ParseCICs reads one CIC, or a range such as 1-30.
func ParseCICs(text string) (first, last bicc.CIC, err error) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	low, badLow := strconv.ParseUint(from, 10, 32)
	high, badHigh := strconv.ParseUint(to, 10, 32)
	if badLow != nil || badHigh != nil || high < low {
		return 0, 0, fmt.Errorf("%q is not a range of CICs, such as 1-30", text)
	}
	return bicc.CIC(low), bicc.CIC(high), nil
}

func (b *switchboard) run(ctx context.Context, words []string) error {
	if len(words) == 0 {
		return nil
	}
	switch verb, args, arg := words[0], words[1:], strings.Join(words[1:], ""); {
	case verb == "dial":
		number, cot := strings.CutSuffix(arg, "cot")
		number, complete := strings.CutSuffix(number, "#")
		if number == "" {
			return errors.New("dial takes a number")
		}
		_, err := b.x.Place(exchange.Attempt{From: b.cfg.From, To: number, Complete: complete, COT: cot})
		return err
	case verb == "call":
		n, _ := strconv.Atoi(arg)
		if b.choose(n) == nil {
			return fmt.Errorf("there is no call %q: type status", arg)
		}
	case verb == "reset" && arg == "all":
		b.x.ResetGroup()
	case verb == "block", verb == "unblock":
		return b.block(verb == "block", arg)
	case verb == "fault":
		fault, ok := faults[arg]
		if !ok {
			return errors.New("fault takes silent, deaf, confused, rejected or none")
		}
		b.x.Misbehave(fault)
	case verb == "status":
		b.status()
	case verb == "wait":
		return wait(ctx, arg)
	case verb == "help", verb == "?":
		b.print(ExchangeHelp)
	case verb == "quit", verb == "exit":
		return errQuit
	default:
		return b.drive(verb, args)
	}
	return nil
}

func (b *switchboard) block(on bool, arg string) (err error) {
	first, last, why := b.cfg.FirstCIC, b.cfg.LastCIC, bicc.Maintenance
	cics, hardware := strings.CutSuffix(arg, "hardware")
	if hardware {
		why = bicc.HardwareFailure
	}
	if cics != "" {
		if first, last, err = ParseCICs(cics); err != nil {
			return err
		}
	}
	if on {
		b.x.Block(first, last, why)
	} else {
		b.x.Unblock(first, last, why)
	}
	return nil
}

// choose makes call n the current one, and returns nil if there is no such call.
func (b *switchboard) choose(n int) *exchange.Call {
	b.mu.Lock()
	defer b.mu.Unlock()
	for call, known := range b.calls {
		if known.n == n {
			b.current = n
			return call
		}
	}
	return nil
}

// drive runs a command for the current call.
func (b *switchboard) drive(verb string, args []string) error {
	b.mu.Lock()
	n, arg := b.current, strings.Join(args, "")
	b.mu.Unlock()
	c := b.choose(n)
	plain := func(step func()) func() error {
		return func() error {
			step()
			return nil
		}
	}
	command := map[string]func() error{
		"ring": plain(func() { c.Progress(bicc.Progress{Alerting: true}) }), "answer": plain(c.Answer), "cot": plain(c.SendCOT),
		"hold": plain(func() { c.Hold(true) }), "retrieve": plain(func() { c.Hold(false) }),
		"suspend": plain(c.Suspend), "resume": plain(c.Resume),
		"reset":       func() error { return reset(c, arg) },
		"more":        func() error { return c.SendDigits(strings.CutSuffix(arg, "#")) },
		"hang":        func() error { return hangUp(c, strings.TrimPrefix(arg, "up")) },
		"hangup":      func() error { return hangUp(c, arg) },
		"press":       func() error { return press(c, strings.ToUpper(arg)) },
		"say":         func() error { return b.tone(c, fmt.Sprint("call ", n), verb, arg) },
		"hear":        func() error { return b.tone(c, fmt.Sprint("call ", n), verb, arg) },
		"modify":      func() error { return c.Modify(codecNamed(arg)) },
		"renegotiate": func() error { return renegotiate(c, args) },
	}[verb]
	switch {
	case command == nil:
		return fmt.Errorf("there is no command %q: type help", verb)
	case c == nil:
		return errors.New("there is no call: dial one, or choose one with call N")
	}
	return command()
}

func reset(c *exchange.Call, arg string) error {
	if arg != "" {
		return errors.New(`reset takes "all", or nothing`)
	}
	c.Reset()
	return nil
}

func hangUp(c *exchange.Call, cause string) error {
	value, err := strconv.ParseUint(cmp.Or(cause, "16"), 10, 7)
	if err != nil {
		return errors.New("hang up takes a Q.850 cause below 128")
	}
	c.Release(bicc.CauseValue(value))
	return nil
}

func press(c *exchange.Call, keys string) error {
	if keys == "" || strings.Trim(keys, "0123456789*#ABCD") != "" {
		return errors.New("press takes keys: 0-9, *, # and A-D")
	}
	for _, key := range []byte(keys) {
		c.Press(key)
	}
	return nil
}

// codecNamed leaves an unknown name for the exchange to refuse.
func codecNamed(name string) media.Codec {
	codec, _ := media.ParseCodec(name)
	return cmp.Or(codec, media.Codec(name))
}

func renegotiate(c *exchange.Call, names []string) error {
	var codecs []media.Codec
	for _, name := range names {
		codecs = append(codecs, codecNamed(name))
	}
	return c.Renegotiate(codecs...)
}

func (b *switchboard) status() {
	b.mu.Lock()
	calls := slices.SortedFunc(maps.Values(b.calls), func(a, b numbered) int { return a.n - b.n })
	b.mu.Unlock()
	for _, c := range calls[:min(len(calls), maxListed)] {
		b.print(fmt.Sprintf("call %d: %s", c.n, strings.Join(callNews(exchange.Status{}, c.Status), ", ")))
	}
	s := b.x.Stats()
	b.print(fmt.Sprintf("CICs: %d busy, %d blocked, %d being reset", s.Busy, s.Blocked, s.Resetting))
}

func (b *switchboard) changed(call *exchange.Call, s exchange.Status) {
	b.mu.Lock()
	old, known := b.calls[call]
	if !known {
		b.latest++
		old.n, b.current = b.latest, b.latest
	}
	if b.calls[call] = (numbered{old.n, s}); s.Released {
		delete(b.calls, call)
	}
	b.mu.Unlock()
	if news := callNews(old.Status, s); len(news) > 0 {
		b.print(fmt.Sprintf("call %d: %s", old.n, strings.Join(news, ", ")))
	}
}

// callNews says what has changed between two states of a call.
func callNews(old, s exchange.Status) (news []string) {
	add := func(happened bool, format string, args ...any) {
		if happened {
			news = append(news, fmt.Sprintf(format, args...))
		}
	}
	add(s.From != old.From || s.To != old.To, "%s to %s (%s)", cmp.Or(s.From, "unknown"), s.To, s.Setup)
	add(s.ExpectsCOT && !old.ExpectsCOT, "COT expected")
	add(s.HadCOT && !old.HadCOT, "COT")
	add(s.Negotiated && !old.Negotiated, "codec negotiated")
	add(s.Codec != old.Codec || s.NbUP != old.NbUP, "%s in %s to %s (IPBCP %d)", s.Codec, either(s.NbUP, "Nb UP", "RTP"), s.Remote, s.IPBCP)
	add(s.Refusals > old.Refusals, "change of codec refused")
	add(s.Connected && !old.Connected, "connected")
	add(s.Progress.Alerting && !old.Progress.Alerting, "ringing")
	add(s.Progress.InBand && !old.Progress.InBand, "early media")
	add(s.Answered && !old.Answered, "answered")
	add(s.Held && !old.Held, "held")
	add(old.Held && !s.Held, "retrieved")
	add(s.Suspended && !old.Suspended, "suspended")
	add(old.Suspended && !s.Suspended, "resumed")
	add(s.Digits != old.Digits, "keys %s", strings.TrimPrefix(s.Digits, old.Digits))
	add(s.Released && !old.Released, "released with cause %d", s.Cause)
	return news
}
