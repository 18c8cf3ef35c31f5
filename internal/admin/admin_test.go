package admin

import (
	"bufio"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/tandemgw/tandem/internal/settings"
)

func TestTheDescriptionHasEveryRouteAndNoOther(t *testing.T) {
	doc, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	var described []string
	for path, item := range doc.Paths.Map() {
		if strings.HasSuffix(path, "/") {
			path += "{$}"
		}
		for method := range item.Operations() {
			described = append(described, method+" "+path)
		}
	}
	slices.Sort(described)
	if served := slices.Sorted(maps.Keys(new(api).routes())); !slices.Equal(served, described) {
		t.Errorf("served:\n%s\n\ndescribed:\n%s", strings.Join(served, "\n"), strings.Join(described, "\n"))
	}
}

func TestGuard(t *testing.T) {
	const (
		token, loopback, open = "0123456789abcdef", "127.0.0.1:8080", "192.0.2.1:8080"
		bearer                = "Authorization: Bearer " + token
	)
	for _, c := range []struct {
		listen, request, host, headers string
		want                           int
	}{
		{loopback, "GET /api/v1/lines", loopback, "", 200},
		{loopback, "GET /api/v1/lines", "LocalHost.:9000", "", 200},
		{loopback, "GET /metrics", "[::1]:8080", "", 200},
		{loopback, "GET /api/v1/lines", "rebound.example.net:8080", "", 403},
		{loopback, "GET /api/v1/lines", "127.0.0.1.example.net", bearer, 403},
		{loopback, "GET /api/v1/lines", "0.0.0.0:8080", "", 403},
		{loopback, "GET /api/v1/lines", "tandem.example.net", "", 401},
		{loopback, "GET /api/v1/lines", "tandem.example.net", bearer + "\nOrigin: https://tandem.example.net", 200},
		{loopback, "GET /api/v1/lines", loopback, "Origin: http://127.0.0.1:9000", 403},
		{loopback, "GET /api/v1/lines", loopback, "Origin: null", 403},
		{loopback, "GET /api/v1/lines", loopback, "Sec-Fetch-Site: same-site", 403},
		{loopback, "GET /api/v1/records", loopback, "Sec-Fetch-Site: cross-site\nSec-Fetch-Dest: document", 403},
		{loopback, "GET /", loopback, "Sec-Fetch-Site: cross-site\nSec-Fetch-Dest: document", 200},
		{loopback, "GET /", loopback, "Sec-Fetch-Site: cross-site\nSec-Fetch-Dest: iframe", 403},
		{loopback, "GET /debug/pprof/heap", loopback, "", 401},
		{loopback, "GET /console/../debug/pprof/heap", loopback, "", 401},
		{loopback, "GET /console/%2e%2e/debug/pprof/heap", loopback, "", 401},
		{loopback, "GET /debug/pprof/..%2f..%2fhealthz", loopback, "", 401},
		{loopback, "GET /debug/pprof/heap", loopback, bearer, 200},
		{loopback, "POST /api/v1/drain", loopback, "", 401},
		{loopback, "POST /api/v1/drain?token=" + token, loopback, "", 401},
		{loopback, "POST /api/v1/drain", loopback, bearer + "0", 401},
		{loopback, "POST /api/v1/drain", loopback, "Authorization: Basic " + token, 401},
		{loopback, "POST /api/v1/drain", loopback, bearer + "\nOrigin: http://other.example.net", 403},
		{loopback, "POST /api/v1/drain", loopback, bearer + "\nOrigin: http://" + loopback, 200},
		{open, "GET /healthz", open, "", 200},
		{open, "GET /console/main.js", open, "", 200},
		{open, "GET /metrics", open, "", 401},
		{open, "HEAD /api/v1/lines", "localhost", "", 401},
		{open, "GET /api/v1/lines/..%2f..%2f..%2fconsole%2fx", open, "", 401},
		{open, "GET /api/v1/lines", open, bearer, 200},
		{open, "GET /api/v1/lines", "rebound.example.net", bearer, 403},
	} {
		var log strings.Builder
		guard := Guard{
			Admin: settings.Admin{Listen: netip.MustParseAddrPort(c.listen), Token: token, Hosts: []string{"tandem.example.net"}},
			Log:   slog.New(slog.NewTextHandler(&log, nil)),
		}
		method, path, _ := strings.Cut(c.request, " ")
		r, w := httptest.NewRequest(method, path, nil), httptest.NewRecorder()
		r.Host = c.host
		for line := range strings.Lines(c.headers) {
			name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
			r.Header.Set(name, value)
		}
		guard.Wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(w, r)
		if w.Code != c.want || w.Header().Get("Content-Security-Policy") == "" || strings.Contains(log.String()+w.Body.String(), token) {
			t.Errorf("%+v: got %d %s, logging %s", c, w.Code, w.Body, &log)
		}
	}
}

func TestTheTokenIsMadeOnce(t *testing.T) {
	state := t.TempDir()
	first, err := keepToken(state)
	second, _ := keepToken(state)
	other, _ := keepToken(t.TempDir())
	if err != nil || len(first) < 26 || first != second || first == other {
		t.Fatalf("got %q, %q and %q: %v", first, second, other, err)
	}
	if info, err := os.Stat(filepath.Join(state, tokenFile)); err != nil || info.Mode() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestNoCellIsAFormula(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+1 202": "'+1 202", "-2": "'-2", "@SUM(A1)": "'@SUM(A1)", "  =1": "'  =1", "＝1": "'＝1",
		"\t=1": `\t=1`, "\r=1": `\r=1`, "a;=1;+2": "a;'=1;'+2", "a\n@b": `a\n@b`, ";\t=1": `;\t=1`, "\x1b[2J": `\x1b[2J`,
		"Anne-Marie": "Anne-Marie", "0201": "0201", "": "",
	} {
		if got := inert(text); got != want {
			t.Errorf("%q became %q, not %q", text, got, want)
		}
	}
}

// A pipes is a listener whose connections hold no bytes, and keep fake time.
type pipes struct {
	conns chan net.Conn
	once  sync.Once
}

func (p *pipes) Addr() net.Addr { return &net.TCPAddr{} }

func (p *pipes) Close() error {
	p.once.Do(func() { close(p.conns) })
	return nil
}

func (p *pipes) Accept() (net.Conn, error) {
	if conn, open := <-p.conns; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func TestStalledClientsGiveWay(t *testing.T) {
	const get = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
	for name, sent := range map[string]string{
		"silent": "", "half a request": get[:20], "reads nothing": get, "half a body": "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nhalf",
	} {
		synctest.Test(t, func(t *testing.T) {
			l := &pipes{conns: make(chan net.Conn, maxConnections+1)}
			defer Listen(l, nil, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))()
			dial := func(text string) net.Conn {
				ours, theirs := net.Pipe()
				l.conns <- theirs
				go func() { _, _ = io.WriteString(ours, text) }()
				return ours
			}
			for range maxConnections {
				defer dial(sent).Close()
			}
			began, conn := time.Now(), dial(get)
			defer conn.Close()
			status, _ := bufio.NewReader(conn).ReadString('\n')
			if waited := time.Since(began); !strings.Contains(status, "200") || waited < stall || waited > 2*stall {
				t.Errorf("%s: got %q after %v", name, status, waited)
			}
			time.Sleep(time.Second) // for the server to finish closing
		})
	}
}

func TestALongResponseIsNotCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &pipes{conns: make(chan net.Conn, 1)}
		var cancelled atomic.Bool
		defer Listen(l, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(time.Minute)
			cancelled.Store(r.Context().Err() != nil)
			_, _ = io.WriteString(w, "done")
		}))()
		ours, theirs := net.Pipe()
		l.conns <- theirs
		_, _ = io.WriteString(ours, "GET / HTTP/1.0\r\n\r\n")
		if got, _ := io.ReadAll(ours); !strings.HasSuffix(string(got), "done") || cancelled.Load() {
			t.Errorf("got %q; cancelled: %v", got, cancelled.Load())
		}
	})
}

func TestTheConsoleWritesNoMarkupAndAsksNoOneElse(t *testing.T) {
	forbidden := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|eval\(|https?://[^\s"']+`)
	entries, _ := files.ReadDir("console")
	for _, entry := range entries {
		content, _ := files.ReadFile("console/" + entry.Name())
		for _, found := range forbidden.FindAllString(string(content), -1) {
			if found != "http://www.w3.org/2000/svg" { // a name, and not a place
				t.Errorf("%s has %s", entry.Name(), found)
			}
		}
	}
}

func TestLongestHeaders(t *testing.T) {
	const start, end = "GET / HTTP/1.1\r\nHost: localhost\r\nX: ", "\r\n\r\n"
	for size, want := range map[int]string{20 << 10: "200", 20<<10 + 1: "431"} { // net/http adds 4 KiB to MaxHeaderBytes
		synctest.Test(t, func(t *testing.T) {
			l := &pipes{conns: make(chan net.Conn, 1)}
			defer Listen(l, nil, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))()
			ours, theirs := net.Pipe()
			l.conns <- theirs
			go func() { _, _ = io.WriteString(ours, start+strings.Repeat("a", size-len(start+end))+end) }()
			if status, _ := bufio.NewReader(ours).ReadString('\n'); !strings.Contains(status, want) {
				t.Errorf("%d bytes got %q", size, status)
			}
			_ = ours.Close()
			time.Sleep(time.Second) // for the server to finish closing
		})
	}
}
