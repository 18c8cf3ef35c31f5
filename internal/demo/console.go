package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"path/filepath"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/admin"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
)

//go:embed page
var page embed.FS

// Console keeps a gateway busy until ctx ends, and serves its console with telephones beside it.
// With port 0 it takes any free one.
func Console(ctx context.Context, binary string, port uint16, out io.Writer) error {
	sip.SetDefaultLogger(slog.New(slog.DiscardHandler))
	listener, err := net.Listen("tcp", netip.AddrPortFrom(lab.Loopback, port).String())
	if err != nil {
		return err
	}
	defer listener.Close()
	l, err := lab.New()
	if err != nil {
		return err
	}
	defer l.Close()
	t, err := newTown(l)
	if err != nil {
		return err
	}
	defer t.silence.Close()
	guard := admin.Guard{Admin: settings.Admin{Listen: netaddr.Of(listener.Addr()), Token: rand.Text()}, Log: slog.New(slog.DiscardHandler)}
	l.Set("[admin]", fmt.Sprintf("token = %q", guard.Token))
	l.Set("[sip]", `drain = "0s"`)
	l.Settings += "\n[records]\nlimit = 10000\n\n[log]\nlevel = \"error\"\n" // the lab keeps the log in memory
	if err := l.Start(ctx, binary); err != nil {
		return err
	}
	defer admin.Listen(listener, nil, guard.Wrap(front(l, t)))()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	t.wake(ctx)

	_, _ = fmt.Fprintf(out, "tandem is on loopback with simulated MTAs, exchanges and SIP phones. Ctrl-C stops it.\n\n"+
		"  The console:   http://%s/#token=%s\n  The commands:  %s lines -c %s\n", guard.Listen, guard.Token, binary, filepath.Join(l.Dir, "tandem.toml"))
	select {
	case <-ctx.Done():
		return nil
	case <-l.Exited():
		if ctx.Err() != nil { // Ctrl-C reaches it too
			return nil
		}
		return errors.New("tandem serve has stopped:\n" + l.Log())
	}
}

// front stands before the real console, so that a real gateway has no route to a telephone.
func front(l *lab.Lab, t *town) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /demo/page/", http.StripPrefix("/demo", http.FileServerFS(page)))
	mux.HandleFunc("GET /demo/phones", t.listPhones)
	mux.HandleFunc("POST /demo/phones/{number}/{verb}", t.workPhone)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: l.Admin.String()})
	proxy.Transport, proxy.ErrorLog = &http.Transport{MaxIdleConnsPerHost: 8}, slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug)
	proxy.ModifyResponse = addPhones
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		clear(w.Header()) // the gateway's own guard sets them
		proxy.ServeHTTP(w, r)
	})
	return mux
}

func addPhones(res *http.Response) error {
	if res.Request.URL.Path != "/" {
		return nil
	}
	defer res.Body.Close()
	const tags = `<link rel="stylesheet" href="/demo/page/phones.css"><script type="module" src="/demo/page/phones.js"></script></head>`
	index, err := io.ReadAll(res.Body)
	res.Body = io.NopCloser(bytes.NewReader(bytes.Replace(index, []byte("</head>"), []byte(tags), 1)))
	res.Header.Del("Content-Length")
	return err
}
