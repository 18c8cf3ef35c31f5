package admin

import (
	"encoding/json"
	"io"
	"math"
	"net/http"
	"strings"
	"sync"

	"github.com/tandemgw/tandem/internal/bridge"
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
	emergency := choice(q, "emergency", "true", "false")
	filter := bridge.RecordFilter{
		Since: q.moment("since"), Until: q.moment("until"), Number: strings.TrimSpace(q.Get("number")), Via: q.Get("via"),
		Cause: q.whole("cause", 0, 1, 127), Emergency: emergency == "true",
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
		if c.Emergency && emergency == "false" {
			continue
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
