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

	"github.com/emiago/sipgo"

	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

const udpBuffer = 4 << 20

// sockets are the SIP server's, opened before anything else starts.
type sockets struct {
	udp       *net.UDPConn
	streams   []stream
	clientTLS *tls.Config
}

type stream struct {
	net.Listener
	secure bool
	serve  func(*sipgo.Server, net.Listener) error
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
		opened.streams = append(opened.streams, stream{l, want.secure, want.serve})
	}
	return opened, nil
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

func (s *sockets) serve(server *sipgo.Server, host *sipgohost.Host, known func(netip.Addr) bool, t *tracer, log *slog.Logger) {
	report := func(addr net.Addr, err error) {
		if err != nil && !errors.Is(err, net.ErrClosed) {
			log.Error("a SIP listener has stopped", "address", addr, "error", err)
		}
	}
	go func() {
		report(s.udp.LocalAddr(), server.ServeUDP(tracedUDP{host.Shed(newUDPGate(s.udp, known)), t}))
	}()
	for _, l := range s.streams {
		var gated net.Listener = newStreamGate(l.Listener, known)
		if l.secure {
			gated = tls.NewListener(gated, &tls.Config{Certificates: s.clientTLS.Certificates, MinVersion: tls.VersionTLS12})
		}
		go func() { report(l.Addr(), l.serve(server, gated)) }()
	}
}

func (s *sockets) close() {
	_ = s.udp.Close()
	for _, l := range s.streams {
		_ = l.Close()
	}
}
