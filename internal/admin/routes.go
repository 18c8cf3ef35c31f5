package admin

import (
	"embed"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"strings"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/settings"
)

//go:embed openapi.yaml console
var files embed.FS

type api struct {
	gateway *bridge.Gateway
	log     *slog.Logger
	history history
}

// A handler returns an error only if it has written nothing.
type handler func(http.ResponseWriter, *http.Request) error

// routes is the whole API. A new route is a line here and an entry in openapi.yaml.
// Any method but GET is a change: it needs the token, and is logged.
func (a *api) routes() map[string]handler {
	g := a.gateway
	return map[string]handler{
		"GET /{$}":            file("console/index.html", "text/html; charset=utf-8"),
		"GET /console/{file}": plain(http.FileServerFS(files)),
		"GET /healthz":        a.health,
		"GET /metrics":        plain(metrics(g)),

		"GET /debug/pprof/{$}":       plain(http.HandlerFunc(pprof.Index)),
		"GET /debug/pprof/{profile}": profile,

		"GET /api/v1/openapi.yaml": file("openapi.yaml", "application/yaml"),
		"GET /api/v1/status":       one(func(*http.Request) (bridge.Status, error) { return g.Status(), nil }),
		"GET /api/v1/samples":      all(a.history.samples),
		"GET /api/v1/nodes":        all(g.Nodes),
		"GET /api/v1/causes":       all(causes),
		"GET /api/v1/trace":        a.trace,
		"POST /api/v1/reload":      one(func(*http.Request) (bridge.Reloaded, error) { return g.Reload() }),
		"POST /api/v1/upgrade":     one(a.upgrade),
		"POST /api/v1/drain":       act(func(*http.Request) error { return g.Drain(true) }),
		"POST /api/v1/resume":      act(func(*http.Request) error { return g.Drain(false) }),

		"GET /api/v1/lines":                   list(a.lines),
		"GET /api/v1/lines/{number}":          one(func(r *http.Request) (bridge.LineDetail, error) { return g.Line(r.PathValue("number")) }),
		"GET /api/v1/lines/{number}/messages": one(a.lineMessages),
		"POST /api/v1/lines/{number}/audit":   one(func(r *http.Request) (bridge.Audit, error) { return g.AuditLine(r.Context(), r.PathValue("number")) }),
		"POST /api/v1/lines/{number}/test":    one(a.testLine),
		"POST /api/v1/lines/{number}/reset":   act(func(r *http.Request) error { return g.ResetLine(r.PathValue("number")) }),
		"POST /api/v1/lines/{number}/clear":   act(func(r *http.Request) error { return g.ClearLine(r.PathValue("number")) }),
		"GET /api/v1/unprovisioned":           all(g.Strangers),

		"GET /api/v1/trunks":                 all(g.Trunks),
		"GET /api/v1/trunks/{name}/circuits": list(func(r *http.Request) ([]bridge.Circuits, error) { return g.Circuits(r.PathValue("name")) }),
		"POST /api/v1/trunks/{name}/block":   act(func(r *http.Request) error { return a.block(r, true) }),
		"POST /api/v1/trunks/{name}/unblock": act(func(r *http.Request) error { return a.block(r, false) }),
		"GET /api/v1/links":                  all(g.Links),
		"GET /api/v1/gateways":               all(g.MediaGateways),

		"GET /api/v1/calls":               all(g.Calls),
		"GET /api/v1/calls/{id}":          one(func(r *http.Request) (bridge.Call, error) { return g.Call(r.PathValue("id")) }),
		"GET /api/v1/calls/{id}/messages": one(a.callMessages),
		"GET /api/v1/calls/{id}/pcap":     a.pcap,
		"POST /api/v1/calls/{id}/hangup":  act(func(r *http.Request) error { return g.Hangup(r.PathValue("id")) }),
		"GET /api/v1/records":             a.records,
	}
}

func (a *api) handler() http.Handler {
	mux := http.NewServeMux()
	for pattern, handle := range a.routes() {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			err := handle(w, r)
			if !reads(r) {
				a.logChange(r, err)
			}
			if err != nil {
				http.Error(w, err.Error(), statusOf(err))
			}
		})
	}
	return mux
}

// logChange says who asked. There is one token, so the client's own word for itself is all the name there is.
func (a *api) logChange(r *http.Request, err error) {
	request := r.Method + " " + r.URL.Path
	if cics := r.URL.Query().Get("cics"); cics != "" { // no other parameter, in case a client has put its token there
		request += "?cics=" + cics
	}
	log := a.log.With("request", fmt.Sprintf("%.200s", request), "from", r.RemoteAddr, "client", fmt.Sprintf("%.120s", r.UserAgent()))
	if err != nil {
		reason, _, _ := strings.Cut(err.Error(), "\n")
		log.Warn("admin change failed", "error", reason)
	} else {
		log.Info("admin change")
	}
}

// A StatusError is a refusal, with its HTTP status.
type StatusError struct {
	Status int
	Text   string
}

func (e *StatusError) Error() string { return e.Text }

func statusOf(err error) int {
	if e, ok := errors.AsType[*StatusError](err); ok {
		return e.Status
	}
	switch _, faulty := errors.AsType[settings.Faults](err); {
	case faulty:
		return http.StatusUnprocessableEntity
	case errors.Is(err, bridge.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, bridge.ErrStopped):
		return http.StatusServiceUnavailable
	}
	return http.StatusConflict
}

func (a *api) health(w http.ResponseWriter, _ *http.Request) error {
	if !a.gateway.Status().Ready {
		return &StatusError{http.StatusServiceUnavailable, "starting or draining"}
	}
	_, _ = fmt.Fprintln(w, "ok")
	return nil
}

func profile(w http.ResponseWriter, r *http.Request) error {
	switch name := r.PathValue("profile"); name {
	case "profile":
		pprof.Profile(w, r)
	case "trace":
		pprof.Trace(w, r)
	default:
		pprof.Handler(name).ServeHTTP(w, r)
	}
	return nil
}
