// Package demo places a call for each pair of networks through the real binary,
// proves its audio, and draws its signalling.
package demo

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/lab"
)

// traceDelay is ample for the last message of a call to reach us through the admin API.
const traceDelay = 100 * time.Millisecond

// Run returns an error unless every call was heard both ways and left nothing behind.
func Run(ctx context.Context, binary string, out io.Writer) error {
	sip.SetDefaultLogger(slog.New(slog.DiscardHandler))
	l, err := lab.New()
	if err != nil {
		return err
	}
	defer l.Close()
	phone, err := l.NewSIPPhone()
	if err != nil {
		return err
	}
	if err := l.Serve(ctx, binary); err != nil {
		return err
	}
	_, _ = fmt.Fprintf(out, "tandem serve is on loopback with its plugin, a SIP phone, two MTAs and two exchanges.\n"+
		"The SIP phone and MTA 2 have only mu-law, and exchange paris has only A-law.\n")

	calls := []struct {
		title          string
		caller, callee lab.Phone
	}{
		{"SIP to a line", phone, l.Lines[0]},
		{"A line to SIP", l.Lines[0], phone},
		{"SIP to a trunk", phone, l.Trunks[0]},
		{"A trunk to SIP", l.Trunks[0], phone},
		{"Line to line", l.Lines[0], l.Lines[1]},
		{"A line to a trunk", l.Lines[1], l.Trunks[1]},
		{"A trunk to a line", l.Trunks[1], l.Lines[0]},
		{"Trunk to trunk", l.Trunks[0], l.Trunks[1]},
	}
	for i, c := range calls {
		began := time.Now()
		first, second := c.caller, c.callee
		if i%4 >= 2 {
			first, second = second, first
		}
		heard, err := place(ctx, l, c.caller, c.callee, first, second)
		time.Sleep(traceDelay)
		var page strings.Builder
		fmt.Fprintf(&page, "\n%d. %s: %s calls %s\n\n", i+1, c.title, c.caller.Number(), c.callee.Number())
		drawLadder(&page, c.caller, c.callee, l.Trace(), began, heard)
		_, _ = io.WriteString(out, page.String())
		if err != nil {
			return fmt.Errorf("%s failed: %w\n\n%s", c.title, err, l.Log())
		}
	}
	_, err = fmt.Fprintf(out, "\nAll %d calls were heard both ways, and left no connection, CIC or port behind.\n", len(calls))
	return err
}

// place returns when the tones were found, or the zero time if they were not.
func place(ctx context.Context, l *lab.Lab, caller, callee, first, second lab.Phone) (heard time.Time, err error) {
	if err := lab.Connect(ctx, caller, callee); err != nil {
		return heard, err
	}
	if err := lab.Talk(ctx, caller, callee); err != nil {
		return heard, err
	}
	heard = time.Now()
	if err := lab.Part(ctx, first, second); err != nil {
		return heard, err
	}
	return heard, l.AwaitIdle(ctx)
}
