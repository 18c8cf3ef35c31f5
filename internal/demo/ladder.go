package demo

import (
	"fmt"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/explain"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/trace"
)

// span is the width between two posts of the ladder.
const span = 47

// drawLadder draws the messages since began, with the audio at the time that it was heard.
func drawLadder(w *strings.Builder, caller, callee lab.Phone, records []trace.Record, began, heard time.Time) {
	fmt.Fprintf(w, "  %-*s%s%*s\n", span-2, caller.Name(), "tandem", span-1, callee.Name())
	gap := strings.Repeat(" ", span)
	for _, r := range explain.Records(records) {
		if !heard.IsZero() && r.Time.After(heard) {
			heard = time.Time{}
			fmt.Fprintf(w, "  |%s|%s|\n", arrow(fmt.Sprintf("hears %d Hz", lab.CalleeTone), '=', false), arrow(fmt.Sprintf("hears %d Hz", lab.CallerTone), '=', true))
		}
		switch text := r.Summary; {
		case r.Time.Before(began) || r.Protocol == explain.M3UA: // it says nothing of a call
		case r.Remote == caller.Addr():
			fmt.Fprintf(w, "  |%s|%s|\n", arrow(text, '-', !r.Sent), gap)
		case r.Remote == callee.Addr():
			fmt.Fprintf(w, "  |%s|%s|\n", gap, arrow(text, '-', r.Sent))
		}
	}
}

func arrow(text string, shaft byte, rightwards bool) string {
	line := []byte(strings.Repeat(string(shaft), span))
	copy(line[2:span-2], " "+text+" ")
	if rightwards {
		line[span-1] = '>'
	} else {
		line[0] = '<'
	}
	return string(line)
}
