package admin

import (
	"encoding/csv"
	"encoding/json"
	"io"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/explain"
	"github.com/tandemgw/tandem/plugin"
)

// defaultRecords bounds the JSON array, which most clients read whole. An export has no limit.
const defaultRecords = 1000

// A recordFormat writes records one at a time.
type recordFormat struct {
	limit int
	begin func()
	write func(bridge.Call) error
	end   func()
}

func (a *api) records(w http.ResponseWriter, r *http.Request) error {
	q := queryOf(r)
	filter := bridge.RecordFilter{
		Since: q.moment("since"), Until: q.moment("until"), Number: strings.TrimSpace(q.Get("number")), Via: q.Get("via"),
		Cause: q.whole("cause", 0, 1, 127), Emergency: choice(q, "emergency", "true", "false") == "true",
	}
	if answered := choice(q, "answered", "true", "false"); answered != "" {
		filter.Answered = new(answered == "true")
	}
	format := asArray(w)
	switch choice(q, "format", "json", "jsonl", "csv") {
	case "jsonl":
		format = asLines(w)
	case "csv":
		format = asCSV(w)
	}
	offset, limit := q.page(format.limit)
	if q.err != nil {
		return q.err
	}
	begin := sync.OnceFunc(format.begin) // late, so that a state file that cannot be read gets a status of its own
	written := 0
	for c, err := range a.gateway.Records(filter) {
		if err != nil && written == 0 {
			return err
		} else if err != nil {
			a.log.Error("an export of records was cut short", "error", err)
			panic(http.ErrAbortHandler) // so that part of a file does not pass for the whole
		}
		if r.Context().Err() != nil {
			panic(http.ErrAbortHandler)
		} else if limit == 0 {
			break
		}
		if offset > 0 {
			offset--
			continue
		}
		begin()
		if written++; format.write(c) != nil || written == limit {
			break
		}
	}
	begin()
	format.end()
	return nil
}

func asArray(w http.ResponseWriter) recordFormat {
	separator := ""
	return recordFormat{
		limit: defaultRecords,
		begin: func() {
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, "[")
		},
		write: func(c bridge.Call) error {
			text, err := json.Marshal(c)
			if err == nil {
				_, err = w.Write(append([]byte(separator), text...))
			}
			separator = ","
			return err
		},
		end: func() { _, _ = io.WriteString(w, "]\n") },
	}
}

func asLines(w http.ResponseWriter) recordFormat {
	out := json.NewEncoder(w)
	return recordFormat{
		limit: math.MaxInt,
		begin: func() { attach(w, "application/jsonl", "records.jsonl") },
		write: func(c bridge.Call) error { return out.Encode(c) },
		end:   func() {},
	}
}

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

// A Cause is a Q.850 cause for which tandem has a name.
type Cause struct {
	Cause int    `json:"cause"`
	Name  string `json:"name"`
}

func causes() (named []Cause) {
	for cause := range 128 {
		if _, name, ok := strings.Cut(plugin.Cause(cause).Error(), "("); ok {
			named = append(named, Cause{cause, strings.TrimSuffix(name, ")")})
		}
	}
	return named
}
