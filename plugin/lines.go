package plugin

import (
	"cmp"
	"context"
	"iter"
	"log/slog"
	"maps"
	"slices"

	"github.com/tandemgw/tandem/internal/contract"
)

// A Line is a cable subscriber's line.
type Line struct {
	// Number has a leading + if the dial plan makes it an E.164 number.
	Number string
	Name   string
	// Endpoint is its NCS name, such as aaln/1@mta1.example.net.
	Endpoint string
	State    LineState
	// Account is nil unless the line registers with a SIP provider.
	Account *Account
}

// A LineState says what a line is doing. Later versions may add states.
type LineState string

// The states of a line.
const (
	// LineUnknown is the state until the MTA has answered or timed out.
	LineUnknown     LineState = "unknown"
	LineUnreachable LineState = "unreachable"
	// LineOutOfService means that the MTA has said that it is going down, or that the line is redirected.
	LineOutOfService LineState = "out-of-service"
	LineIdle         LineState = "idle"
	LineOffHook      LineState = "off-hook"
	LineRinging      LineState = "ringing"
	LineInCall       LineState = "in-call"
	// LineElsewhere means that another node of the cluster serves the line.
	LineElsewhere LineState = "elsewhere"
	// LineRemoved is the last that [Gateway.WatchLines] says of a number that a reload has taken away.
	LineRemoved LineState = "removed"
)

// InService reports whether the line's MTA is known to be working, with this gateway.
func (s LineState) InService() bool {
	return s == LineIdle || s == LineOffHook || s == LineRinging || s == LineInCall
}

// An Account is what a line needs to register with a SIP provider.
type Account struct {
	User, Password string
	// MessageSummary asks for a subscription to the line's voice mailbox (RFC 3842).
	MessageSummary bool
}

// String returns the user, and keeps the password out of logs.
func (a Account) String() string { return a.User }

// LogValue does the same for package slog.
func (a Account) LogValue() slog.Value { return slog.StringValue(a.User) }

func accountFromWire(a *contract.Account) *Account {
	if a == nil {
		return nil
	}
	return &Account{a.GetUser(), a.GetPassword(), a.GetMessageSummary()}
}

// Lines returns every line.
func (g *Gateway) Lines(ctx context.Context) ([]Line, error) {
	in, err := g.running()
	if err != nil {
		return nil, err
	}
	var lines []Line
	err = in.lines(ctx, false, func(l Line) bool {
		lines = append(lines, l)
		return true
	})
	if err != nil {
		return nil, err
	}
	return lines, nil
}

// WatchLines yields every line, and then each line that has changed,
// until ctx ends or the gateway is closed. A slow reader skips states and sees
// the latest. After the plugin restarts, every line is yielded again.
func (g *Gateway) WatchLines(ctx context.Context) iter.Seq[Line] {
	return func(yield func(Line) bool) {
		for {
			in, changed := g.present()
			if in != nil && in.lines(ctx, true, yield) == nil {
				return
			}
			select {
			case <-changed:
			case <-ctx.Done():
				return
			case <-g.ctx.Done():
				return
			}
		}
	}
}

// lines returns nil at the end of the list when not watching, or when yield has had enough.
func (in *instance) lines(ctx context.Context, watch bool, yield func(Line) bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := in.client.Lines(ctx, &contract.LinesRequest{Watch: watch})
	for err == nil {
		var batch *contract.LineBatch
		if batch, err = stream.Recv(); err == nil && !watch && len(batch.GetLines()) == 0 {
			return nil
		}
		for _, l := range batch.GetLines() {
			if !yield(Line{l.GetNumber(), l.GetName(), l.GetEndpoint(), LineState(l.GetState()), accountFromWire(l.GetAccount())}) {
				return nil
			}
		}
	}
	return cmp.Or(ctx.Err(), ErrUnavailable)
}

// SetMessageWaiting turns a line's message lamp and stutter dial tone on or off.
// It fails with [CauseUnallocatedNumber] if no line has that number. The setting
// outlives restarts of the plugin, and takes effect after one even if this call
// met [ErrUnavailable].
func (g *Gateway) SetMessageWaiting(ctx context.Context, number string, waiting bool) error {
	g.mu.Lock()
	line, isLine := g.numbers.line(number)
	if delete(g.waiting, line); isLine && waiting {
		g.waiting[line] = struct{}{}
	}
	g.mu.Unlock()
	if !isLine {
		return CauseUnallocatedNumber
	}
	in, err := g.running()
	if err != nil {
		return err
	}
	if _, err := in.client.SetMessageWaiting(ctx, &contract.MessageWaiting{Number: string(line), Waiting: waiting}); err != nil {
		return cmp.Or(ctx.Err(), ErrUnavailable)
	}
	return nil
}

// relightLamps tells a new plugin of the messages that wait.
func (g *Gateway) relightLamps(in *instance) {
	g.mu.Lock()
	lines := slices.Collect(maps.Keys(g.waiting))
	g.mu.Unlock()
	for _, line := range lines {
		g.mu.Lock()
		_, waiting := g.waiting[line]
		g.mu.Unlock()
		_, _ = in.client.SetMessageWaiting(in.ctx, &contract.MessageWaiting{Number: string(line), Waiting: waiting}) // the line may have gone
	}
}
