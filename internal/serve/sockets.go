package serve

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/emiago/sipgo"
	"golang.org/x/net/netutil"

	"github.com/tandemgw/tandem/internal/settings"
)

const (
	// maxConnections is for each listener.
	maxConnections = 4096
	udpBuffer      = 4 << 20
)

// sockets are the SIP server's, opened before anything else starts.
type sockets struct {
	udp       *net.UDPConn
	streams   []stream
	clientTLS *tls.Config
}

type stream struct {
	net.Listener
	serve func(*sipgo.Server, net.Listener) error
}

func listen(s *settings.Settings) (_ *sockets, err error) {
	cfg, opened := s.SIP, &sockets{}
	if opened.clientTLS, err = loadTLS(cfg); err != nil {
		return nil, err
	}
	if opened.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(cfg.Listen)); err != nil {
		return nil, s.Unusable("sip.listen", err)
	}
	_ = opened.udp.SetReadBuffer(udpBuffer)
	for _, want := range []struct {
		key    string
		addr   netip.AddrPort
		secure bool
		serve  func(*sipgo.Server, net.Listener) error
	}{
		{"sip.listen", cfg.Listen, false, (*sipgo.Server).ServeTCP},
		{"sip.tls", cfg.TLS, true, (*sipgo.Server).ServeTLS},
		{"sip.ws", cfg.WS, false, (*sipgo.Server).ServeWS},
		{"sip.wss", cfg.WSS, true, (*sipgo.Server).ServeWSS},
	} {
		if !want.addr.IsValid() {
			continue
		}
		l, err := net.Listen("tcp", want.addr.String())
		if err != nil {
			opened.close()
			return nil, s.Unusable(want.key, err)
		}
		if l = netutil.LimitListener(patient{l}, maxConnections); want.secure {
			l = tls.NewListener(l, &tls.Config{Certificates: opened.clientTLS.Certificates, MinVersion: tls.VersionTLS12})
		}
		opened.streams = append(opened.streams, stream{l, want.serve})
	}
	return opened, nil
}

// patient waits out a shortage of file descriptors, at which sipgo would stop listening for good.
type patient struct{ net.Listener }

func (l patient) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err == nil || errors.Is(err, net.ErrClosed) {
			return conn, err
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func loadTLS(cfg *settings.SIP) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if cfg.Certificate != "" {
		pair, err := tls.LoadX509KeyPair(cfg.Certificate, cfg.Key)
		if err != nil {
			return nil, fmt.Errorf("%s: %w; name a PEM certificate and its key", cfg.Certificate, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if cfg.Authority != "" {
		pem, err := os.ReadFile(cfg.Authority)
		if config.RootCAs = x509.NewCertPool(); err != nil || !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s: no certificate can be read; name a PEM file", cfg.Authority)
		}
	}
	return config, nil
}

func (s *sockets) serve(server *sipgo.Server, t tracer, log *slog.Logger) {
	report := func(addr net.Addr, err error) {
		if err != nil && !errors.Is(err, net.ErrClosed) {
			log.Error("a SIP listener has stopped", "address", addr, "error", err)
		}
	}
	go func() { report(s.udp.LocalAddr(), server.ServeUDP(tracedUDP{s.udp, t})) }()
	for _, l := range s.streams {
		go func() { report(l.Addr(), l.serve(server, l.Listener)) }()
	}
}

func (s *sockets) close() {
	_ = s.udp.Close()
	for _, l := range s.streams {
		_ = l.Close()
	}
}
