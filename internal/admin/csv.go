package admin

import (
	"encoding/csv"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/explain"
)

func asCSV(w http.ResponseWriter) recordFormat {
	out := csv.NewWriter(w)
	row := func(c bridge.Call, pick func(cell) string) error {
		var texts []string
		for _, cell := range cellsOf(c) {
			texts = append(texts, pick(cell))
		}
		return out.Write(texts)
	}
	return recordFormat{
		limit: math.MaxInt,
		begin: func() {
			attach(w, "text/csv; charset=utf-8", "records.csv")
			_ = row(bridge.Call{}, func(c cell) string { return c.column })
		},
		write: func(c bridge.Call) error { return row(c, func(c cell) string { return inert(c.text) }) },
		end:   out.Flush,
	}
}

type cell struct{ column, text string }

func cellsOf(c bridge.Call) []cell {
	moment := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.UTC().Format("2006-01-02T15:04:05.000Z")
	}
	count := func(n uint64) string { return strconv.FormatUint(n, 10) }
	figure := func(n float64) string { return strconv.FormatFloat(math.Round(n*1000)/1000, 'f', -1, 64) }
	var follows []string
	for _, id := range c.Follows {
		follows = append(follows, string(id))
	}
	cells := []cell{
		{"id", c.ID}, {"from", c.From}, {"from_name", c.FromName}, {"private", strconv.FormatBool(c.Private)}, {"to", c.To}, {"in", c.In}, {"out", c.Out},
		{"started", moment(c.Started)}, {"answered", moment(c.Answered)}, {"ended", moment(c.Ended)}, {"seconds", figure(c.Seconds)},
		{"cause", strconv.Itoa(c.Cause)}, {"ended_by", string(c.EndedBy)}, {"fault", c.Fault},
		{"follows", strings.Join(follows, " ")}, {"emergency", strconv.FormatBool(c.Emergency)},
	}
	leg := func(side string, q bridge.Quality) []cell {
		return []cell{
			{side + "codec", string(q.Codec)}, {side + "sent", count(q.Sent)}, {side + "received", count(q.Received)},
			{side + "lost", count(q.Lost)}, {side + "peer_lost", count(q.PeerLost)},
			{side + "jitter_ms", figure(q.JitterMS)}, {side + "round_trip_ms", figure(q.RoundTripMS)}, {side + "mos", figure(q.MOS)}, {side + "mta", q.MTA},
		}
	}
	return append(append(cells, leg("caller_", c.Caller)...), leg("callee_", c.Callee)...)
}

// formula finds where a spreadsheet could start one. Some split a row at semicolons, whatever the quotes say.
var formula = regexp.MustCompile(`(^|;)([\pZ"]*[-=+@＝＋－＠])`)

var oneLine = strings.NewReplacer("\t", `\t`, "\n", `\n`)

// OneLine escapes every control character in a peer's text.
func OneLine(text string) string { return oneLine.Replace(explain.Printable(text)) }

// inert keeps a peer's text from being run by a spreadsheet or a terminal.
func inert(text string) string {
	if text = OneLine(text); !strings.ContainsAny(text, "-=+@＝＋－＠") {
		return text
	}
	return formula.ReplaceAllString(text, "$1'$2")
}
