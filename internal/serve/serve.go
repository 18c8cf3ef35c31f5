// Package serve is tandem's own SIP server, for those who have none. It is a
// host like any other, and reaches the gateway only through the public packages.
package serve

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/heap"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/shed"
	"github.com/tandemgw/tandem/plugin"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

// Run serves until ctx ends, and then drains. binary is the plugin.
func Run(ctx context.Context, binary, settingsPath string, debug bool) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	s, err := settings.LoadForHost(settingsPath)
	if err != nil {
		return err
	}
	if debug {
		s.Log.Level = slog.LevelDebug
	}
	go heap.Pace(ctx)
	log := slog.New(s.Log.Handler(os.Stderr))
	var sockets *sockets
	if s.SIP != nil { // first, so that SIP is listening by the time that /healthz answers
		if sockets, err = listen(s); err != nil {
			return err
		}
		defer sockets.close()
	}
	gateway, err := plugin.Load(ctx, plugin.Options{Path: binary, Settings: settingsPath, AllowUpgrade: true, Logger: log})
	if err != nil {
		return err
	}
	defer gateway.Close()

	run, drain := func() { refuseCalls(gateway) }, settings.DefaultDrain
	if s.SIP != nil {
		ua, host, err := startSIP(s.SIP, sockets, gateway, log)
		if err != nil {
			return err
		}
		defer ua.Close()
		run, drain = func() { host.Run(context.Background()) }, s.SIP.Drain
	}
	var running sync.WaitGroup
	running.Go(run)
	log.Info("tandem is ready")

	for ctx.Err() == nil {
		select {
		case <-hangUps:
			if _, err := gateway.Reload(ctx); err != nil && !errors.Is(err, plugin.ErrSettings) { // the plugin logs that one
				log.Error("cannot reload the settings", "error", err)
			}
		case <-ctx.Done():
		}
	}
	log.Info("draining", "for", drain)
	deadline, cancel := context.WithTimeout(context.Background(), drain)
	defer cancel()
	if errors.Is(gateway.Shutdown(deadline), context.DeadlineExceeded) {
		log.Warn("released the calls that were still up")
	}
	running.Wait()
	return nil
}

// refuseCalls stands in for SIP when there is no [sip] section.
func refuseCalls(gateway *plugin.Gateway) {
	for {
		call, err := gateway.Accept(context.Background())
		if err != nil {
			return
		}
		call.Hangup(plugin.CauseUnallocatedNumber)
	}
}

func startSIP(cfg *settings.SIP, sockets *sockets, gateway *plugin.Gateway, log *slog.Logger) (*sipgo.UserAgent, *sipgohost.Host, error) {
	// This process is ours, and so are sipgo's globals.
	sip.UDPMTUSize = 1 << 16 // fragments are better than a response that is never sent
	sip.SetDefaultLogger(slog.New(newThrottle(log.Handler(), time.Second)))
	sip.SIPDebug = true
	traces := &tracer{gateway: gateway}
	sip.SIPDebugTracer(traces)

	ua, err := sipgo.NewUA(
		sipgo.WithUserAgenTLSConfig(sockets.clientTLS),
		sipgo.WithUserAgentTransactionLayerOptions(sip.WithTransactionLayerUnhandledResponseHandler(func(*sip.Response) {})),
	)
	if err != nil {
		return nil, nil, err
	}
	host, err := sipgohost.New(ua, gateway, hostOptions(cfg, log))
	if err != nil {
		return nil, nil, err
	}
	server, err := sipgo.NewServer(ua)
	if err != nil {
		return nil, nil, err
	}
	server.OnNoRoute(host.Wrap(nil))
	sockets.serve(server, host, func(addr netip.Addr) bool { return host.Allows(addr) || gateway.HasNode(addr) }, traces, log)
	return ua, host, nil
}

func hostOptions(cfg *settings.SIP, log *slog.Logger) sipgohost.Options {
	opts := sipgohost.Options{
		Listen: cfg.Listen, TLSPort: cfg.TLS.Port(), WSPort: cfg.WS.Port(), WSSPort: cfg.WSS.Port(),
		Advertise: cfg.Advertise, Domain: cfg.Domain, Proxies: cfg.Proxies, Allow: cfg.Allow, Trusted: cfg.Trusted,
		Credentials: sipgohost.Credentials{User: cfg.User, Password: cfg.Password}, RefuseTransfers: !cfg.Refer, SessionExpires: cfg.SessionExpires,
		Logger: slog.New(shed.Log(log.Handler())),
	}
	if len(cfg.Callers) > 0 {
		opts.Password = func(user string) (string, bool) {
			password, ok := cfg.Callers[user]
			return password, ok
		}
	}
	return opts
}
