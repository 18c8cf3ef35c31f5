// Package admin is the gateway's HTTP API and its console, and the client by which commands reach them.
package admin

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/settings"
)

const (
	maxConnections = 256
	// stall is how long a client may take to send a request, or to accept the next piece of a response.
	stall = 10 * time.Second
	idle  = 30 * time.Second
)

// Serve answers on l, as [admin] says, until stop is called. If it fails, it closes l.
func Serve(l net.Listener, s *settings.Settings, g *bridge.Gateway, log *slog.Logger) (stop func(), err error) {
	guard := Guard{Admin: *s.Admin, Log: log}
	if guard.Token == "" && s.State != "" {
		guard.Token, err = keepToken(s.State)
	}
	var secure *tls.Config
	if err == nil && s.Admin.Certificate != "" {
		secure, err = serverTLS(s.Admin)
	}
	if err != nil {
		_ = l.Close()
		return nil, err
	}
	if secure == nil && !s.Admin.Listen.Addr().IsLoopback() {
		log.Warn("the admin token crosses the network in the clear; give [admin] a certificate and a key")
	}
	ctx, cancel := context.WithCancel(context.Background())
	a := &api{gateway: g, log: log}
	go a.history.keep(ctx, g)
	closeServer := Listen(l, secure, guard.Wrap(a.handler()))
	return func() {
		cancel()
		closeServer()
	}, nil
}

// Listen serves h to a bounded number of clients, none of which may stall. secure may be nil.
func Listen(l net.Listener, secure *tls.Config, h http.Handler) (stop func()) {
	l = impatientListener{netutil.LimitListener(l, maxConnections)}
	if secure != nil {
		l = tls.NewListener(l, secure)
	}
	server := &http.Server{
		Handler: h, ReadTimeout: stall, IdleTimeout: idle, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // anyone can fail a handshake
	}
	go func() { _ = server.Serve(l) }()
	return func() { _ = server.Close() }
}

type impatientListener struct{ net.Listener }

func (l impatientListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return impatientConn{conn}, nil
}

// An impatientConn times each write, since one deadline for a whole response would cut off exports and traces.
type impatientConn struct{ net.Conn }

func (c impatientConn) Write(p []byte) (written int, err error) {
	const piece = 64 << 10
	for n := 0; written < len(p) && err == nil; written += n {
		_ = c.SetWriteDeadline(time.Now().Add(stall))
		n, err = c.Conn.Write(p[written:min(written+piece, len(p))])
	}
	return written, err
}

// serverTLS reads the files for each handshake, so that a renewed certificate needs no restart.
func serverTLS(a *settings.Admin) (*tls.Config, error) {
	var latest atomic.Pointer[tls.Certificate]
	load := func() error {
		certificate, err := tls.LoadX509KeyPair(a.Certificate, a.Key)
		if err == nil {
			latest.Store(&certificate)
		}
		return err
	}
	if err := load(); err != nil {
		return nil, fmt.Errorf("the certificate and key of [admin]: %w", err)
	}
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		_ = load() // halfway through a renewal, the old pair serves
		return latest.Load(), nil
	}}, nil
}
