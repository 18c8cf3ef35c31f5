package sipgohost

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/plugin"
)

// Options describes the SIP server that the gateway joins. Only Listen is required.
type Options struct {
	// Listen is where the server listens on UDP and TCP. Requests over UDP leave from it.
	Listen netip.AddrPort
	// TLSPort, WSPort and WSSPort are where it listens with those transports, if it does.
	TLSPort, WSPort, WSSPort uint16
	// Advertise is the host, with or without a port, that peers are told to use
	// in place of Listen. It is needed behind NAT, and when Listen is a wildcard.
	Advertise string
	// Domain is the host part of the numbers in calls and registrations. The default is the proxy's.
	Domain string

	// Proxies take the calls that lines and trunks place, each when those before
	// it have failed. One is a host, a host and a port, or a URI such as
	// "sip:proxy.example.net;transport=tls". A name with no port is looked up in DNS SRV.
	Proxies []string
	// Allow lists the networks that may place calls. If it is nil, only the proxies may.
	Allow []netip.Prefix
	// Trusted lists the networks whose P-Asserted-Identity is believed, and that
	// are told the identity of a private caller (RFC 3325).
	Trusted []netip.Prefix
	// Password, if not nil, lets callers from outside Allow in by digest
	// authentication. It reports false for a user that it does not know.
	Password func(user string) (password string, ok bool)
	// Credentials answer a proxy's challenges, except for a line that has its own.
	Credentials Credentials

	// RefuseTransfers answers every REFER with 403. Otherwise one from Allow is
	// followed, but with our credentials and asserted identity only if it is from Trusted.
	RefuseTransfers bool
	// SessionExpires is the session interval asked for (RFC 4028). The default is 30 minutes.
	SessionExpires time.Duration

	// Route, if not nil, decides whether an INVITE is for the gateway, and for
	// which number. The default takes those whose number the gateway owns.
	Route func(invite *sip.Request) (number string, ours bool)
	// Authorize, if not nil, has the last word on a call that has passed Allow or
	// digest authentication, and may change it. user is who authenticated, if
	// anyone did. An error refuses the call: with the status of the
	// [plugin.Cause] that it wraps, or else with 403. It is asked about a REFER
	// too, with the call that the transfer would place.
	Authorize func(req *sip.Request, user string, setup *plugin.Setup) error
	// NextHops, if not nil, may return the proxies for one call from the gateway, in place of Proxies.
	NextHops func(plugin.Setup) []string
	// Sending, if not nil, sees each request and response before it leaves, and may add headers.
	Sending func(sip.Message)

	// Resolver looks up the proxies. The default is [net.DefaultResolver].
	Resolver Resolver
	// Logger's default is [slog.Default].
	Logger *slog.Logger
}

// Credentials are a user and a password for digest authentication.
type Credentials struct{ User, Password string }

// A Resolver is the part of [net.Resolver] that finds proxies.
type Resolver interface {
	LookupSRV(ctx context.Context, service, proto, name string) (string, []*net.SRV, error)
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}
