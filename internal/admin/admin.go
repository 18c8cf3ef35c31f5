// Package admin is the gateway's HTTP API.
package admin

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bridge"
)

// Serve answers on l until stop is called.
func Serve(l net.Listener, g *bridge.Gateway) (stop func()) {
	server := &http.Server{Handler: Handler(g), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: 16 << 10}
	go func() { _ = server.Serve(l) }()
	return func() { _ = server.Close() }
}

// Handler returns the routes.
func Handler(g *bridge.Gateway) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if !g.Status().Ready {
			http.Error(w, "starting or draining", http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /api/v1/links", paged(g.Links))
	mux.HandleFunc("GET /api/v1/lines", paged(func() []bridge.Line { return g.Lines(bridge.LineFilter{}) }))
	mux.HandleFunc("GET /api/v1/calls", paged(g.Calls))
	mux.HandleFunc("GET /api/v1/trunks", paged(g.Trunks))
	mux.HandleFunc("GET /api/v1/gateways", paged(g.MediaGateways))
	mux.HandleFunc("GET /api/v1/records", paged(func() []bridge.Call {
		records := []bridge.Call{}
		for c, err := range g.Records(bridge.RecordFilter{}) {
			if err != nil || len(records) == 1000 {
				break
			}
			records = append(records, c)
		}
		return records
	}))
	mux.HandleFunc("GET /api/v1/status", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, g.Status()) })
	mux.HandleFunc("GET /api/v1/trace", func(w http.ResponseWriter, r *http.Request) { streamTrace(w, r, g) })
	return loopbackOnly(mux)
}

// loopbackOnly stops a web page from reading the API through a DNS name that points at 127.0.0.1.
func loopbackOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = strings.Trim(r.Host, "[]")
		}
		if addr, _ := netip.ParseAddr(host); !addr.IsLoopback() && !strings.EqualFold(host, "localhost") {
			http.Error(w, "use a loopback address or localhost as the host", http.StatusForbidden)
			return
		}
		w.Header().Set("X-Content-Type-Options", "nosniff")
		next.ServeHTTP(w, r)
	})
}

func paged[T any](list func() []T) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		page := list()
		for _, name := range []string{"offset", "limit"} {
			if !r.URL.Query().Has(name) {
				continue
			}
			n, err := strconv.Atoi(r.URL.Query().Get(name))
			if err != nil || n < 0 {
				http.Error(w, name+" must be a whole number, 0 or more", http.StatusBadRequest)
				return
			}
			if n = min(n, len(page)); name == "offset" {
				page = page[n:]
			} else {
				page = page[:n]
			}
		}
		writeJSON(w, page)
	}
}

func writeJSON[T any](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value)
}

func streamTrace(w http.ResponseWriter, r *http.Request, g *bridge.Gateway) {
	records, stop := g.Trace()
	defer stop()
	w.Header().Set("Content-Type", "application/jsonl")
	for out := json.NewEncoder(w); http.NewResponseController(w).Flush() == nil; {
		select {
		case <-r.Context().Done():
			return
		case record, open := <-records:
			if !open || out.Encode(record) != nil {
				return
			}
		}
	}
}
