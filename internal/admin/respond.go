package admin

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"
)

// one answers with a JSON value.
func one[T any](get func(*http.Request) (T, error)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		value, err := get(r)
		if err == nil {
			writeJSON(w, value)
		}
		return err
	}
}

// list answers with one page of a JSON array, and the length of the whole in a header.
func list[T any](get func(*http.Request) ([]T, error)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		q := queryOf(r)
		offset, limit := q.page(math.MaxInt)
		if q.err != nil {
			return q.err
		}
		items, err := get(r)
		if err != nil {
			return err
		}
		w.Header().Set("X-Total-Count", strconv.Itoa(len(items)))
		items = items[min(offset, len(items)):]
		writeJSON(w, append([]T{}, items[:min(limit, len(items))]...))
		return nil
	}
}

// all is list, for one that has no filter and cannot fail.
func all[T any](get func() []T) handler {
	return list(func(*http.Request) ([]T, error) { return get(), nil })
}

// act answers with no content.
func act(do func(*http.Request) error) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		err := do(r)
		if err == nil {
			w.WriteHeader(http.StatusNoContent)
		}
		return err
	}
}

func plain(h http.Handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		h.ServeHTTP(w, r)
		return nil
	}
}

func file(name, contentType string) handler {
	return func(w http.ResponseWriter, _ *http.Request) error {
		content, err := files.ReadFile(name)
		if err == nil {
			w.Header().Set("Content-Type", contentType)
			_, _ = w.Write(content)
		}
		return err
	}
}

func writeJSON[T any](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value)
}

func attach(w http.ResponseWriter, contentType, name string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Disposition", fmt.Sprintf("attachment; filename=%q", name))
}

// A query reads parameters, and keeps a fault in them for the end. An empty one counts as left out.
type query struct {
	url.Values
	err error
}

func queryOf(r *http.Request) *query {
	values, err := url.ParseQuery(r.URL.RawQuery)
	q := &query{Values: values}
	if err != nil { // or a filter would be dropped unseen
		q.fault("the query", "URL-encoded")
	}
	return q
}

func (q *query) fault(name, want string) {
	q.err = &StatusError{http.StatusBadRequest, name + " must be " + want}
}

func (q *query) page(defaultLimit int) (offset, limit int) {
	return q.whole("offset", 0, 0, math.MaxInt), q.whole("limit", defaultLimit, 0, math.MaxInt)
}

func (q *query) whole(name string, fallback, low, high int) int {
	if q.Get(name) == "" {
		return fallback
	}
	n, err := strconv.Atoi(q.Get(name))
	switch {
	case err == nil && low <= n && n <= high:
	case high == math.MaxInt:
		q.fault(name, fmt.Sprintf("a whole number, %d or more", low))
	default:
		q.fault(name, fmt.Sprintf("a whole number from %d to %d", low, high))
	}
	return n
}

func choice[T ~string](q *query, name string, choices ...T) T {
	value := T(q.Get(name))
	if value != "" && !slices.Contains(choices, value) {
		q.fault(name, fmt.Sprintf("one of %q", choices))
	}
	return value
}

// moment reads a time, a date in UTC, or how long ago.
func (q *query) moment(name string) time.Time {
	text := q.Get(name)
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t
		}
	}
	if ago, err := time.ParseDuration(text); err == nil && ago >= 0 {
		return time.Now().Add(-ago)
	}
	if text != "" {
		q.fault(name, "a time such as 2026-03-01T09:00:00Z, a date such as 2026-03-01, or an age such as 90m")
	}
	return time.Time{}
}
