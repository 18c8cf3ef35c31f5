package sipgohost

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// A transport is named as in a Via header.
type transport string

const (
	udp transport = "UDP"
	tcp transport = "TCP"
	tls transport = "TLS"
	ws  transport = "WS"
	wss transport = "WSS"
)

const (
	// maxUDP is the largest request that goes over UDP if TCP will do (RFC 3261 18.1.1).
	maxUDP         = 1300
	connectTimeout = 4 * time.Second
	// tryTCP is the time for a connection that UDP can stand in for.
	tryTCP = time.Second
)

func transportOf(uri sip.Uri) transport {
	named, _ := param(uri.UriParams, "transport")
	switch t := transport(strings.ToUpper(named)); {
	case uri.IsEncrypted() && (t == ws || t == wss):
		return wss
	case uri.IsEncrypted():
		return tls
	default:
		return cmp.Or(t, udp)
	}
}

// A hop is where a request is sent first.
type hop struct {
	transport transport
	// hostPort keeps a host's name over TLS, where it is checked against the certificate.
	hostPort string
	addr     netip.Addr
}

func hopOf(uri sip.Uri) hop {
	t := transportOf(uri)
	return hop{t, joinHostPort(uri.Host, cmp.Or(uri.Port, sip.DefaultPort(string(t)))), hostAddr(uri.Host)}
}

func joinHostPort(host string, port int) string {
	return net.JoinHostPort(strings.Trim(host, "[]"), strconv.Itoa(port))
}

// parseHost reads a host, a host and a port, or a SIP URI.
func parseHost(text string) (uri sip.Uri, err error) {
	full := text
	if addr, err := netip.ParseAddr(text); err == nil && addr.Is6() {
		full = "[" + text + "]"
	}
	if !strings.HasPrefix(text, "sip:") && !strings.HasPrefix(text, "sips:") {
		full = "sip:" + full
	}
	if sip.ParseUri(full, &uri) != nil || uri.Host == "" || strings.ContainsAny(text, " \r\n") {
		return uri, fmt.Errorf("%q is not a host, a host and a port, or a SIP URI", text)
	}
	return uri, nil
}

// An address is how peers reach us.
type address struct {
	host   string
	ports  map[transport]int
	domain sip.Uri // Host is "" if the options name none
}

func newAddress(opts Options) (a address, err error) {
	if !opts.Listen.IsValid() || opts.Listen.Port() == 0 || opts.Listen.Addr().IsUnspecified() && opts.Advertise == "" {
		return a, errors.New("the options need the server's address and port in Listen, and Advertise too if that address is a wildcard")
	}
	public, err := parseHost(cmp.Or(opts.Advertise, opts.Listen.String()))
	if err == nil && opts.Domain != "" {
		a.domain, err = parseHost(opts.Domain)
	}
	port := cmp.Or(public.Port, int(opts.Listen.Port()))
	a.host = strings.Trim(public.Host, "[]")
	a.ports = map[transport]int{udp: port, tcp: port, tls: int(opts.TLSPort), ws: int(opts.WSPort), wss: int(opts.WSSPort)}
	return a, err
}

// port falls back on the main one. With no listener of that kind, peers can only reuse our connection anyway.
func (a address) port(t transport) int { return cmp.Or(a.ports[t], a.ports[udp]) }

func (a address) contact(user string, t transport) *sip.ContactHeader {
	uri := sip.Uri{Scheme: "sip", User: user, Host: a.host, Port: a.port(t)}
	if t != udp {
		uri.UriParams.Add("transport", strings.ToLower(string(t)))
	}
	return &sip.ContactHeader{Address: uri}
}

// connected reports whether sipgo holds a connection under that address.
func (h *Host) connected(t transport, hostPort string) bool {
	conn, err := h.ua.TransportLayer().GetConnection(string(t), hostPort)
	if err != nil || conn == nil {
		return false
	}
	_, _ = conn.TryClose() // gives back the reference that GetConnection took
	return true
}

// udpSocket returns the address under which sipgo knows the server's socket, or the zero address.
func (h *Host) udpSocket() sip.Addr {
	listen := h.opts.Listen
	if listen.Addr().IsUnspecified() && !h.connected(udp, listen.String()) { // Go reports either wildcard as [::]
		listen = netip.AddrPortFrom(netip.IPv6Unspecified(), listen.Port())
	}
	if !h.connected(udp, listen.String()) {
		return sip.Addr{}
	}
	return sip.Addr{IP: listen.Addr().AsSlice(), Port: int(listen.Port())}
}

// aim sets a request's transport and destination, and the Via that goes with them.
func (h *Host) aim(req *sip.Request, to hop) {
	req.SetTransport(string(to.transport))
	req.SetDestination(to.hostPort)
	if req.Via() == nil {
		via := &sip.ViaHeader{ProtocolName: "SIP", ProtocolVersion: "2.0", Host: h.address.host}
		via.Params.Add("branch", sip.RFC3261BranchMagicCookie+newToken())
		via.Params.Add("rport", "") // RFC 3581
		req.PrependHeader(via)
	}
	req.Via().Transport, req.Via().Port = string(to.transport), h.address.port(to.transport)
	if req.Laddr = (sip.Addr{}); to.transport == udp {
		req.Laddr = h.udpSocket()
	}
}

// seal is the last step before a request leaves.
func (h *Host) seal(req *sip.Request) {
	if req.ContentLength() == nil {
		req.SetBody(nil)
	}
	if h.opts.Sending != nil {
		h.opts.Sending(req)
	}
}

// open starts a client transaction. repeated gets any 2xx after the first.
func (h *Host) open(req *sip.Request, repeated sip.FnTxResponse) (*sip.ClientTx, error) {
	if h.seal(req); breaksLines(req) {
		return nil, errLineEnd
	}
	if transport(req.Transport()) == udp && !req.IsCancel() && len(req.String()) > maxUDP {
		h.aim(req, hop{transport: tcp, hostPort: req.Destination()})
		if tx, err := h.start(req, tryTCP, repeated); err == nil {
			return tx, nil
		}
		h.aim(req, hop{transport: udp, hostPort: req.Destination()})
	}
	return h.start(req, connectTimeout, repeated)
}

func (h *Host) start(req *sip.Request, timeout time.Duration, repeated sip.FnTxResponse) (*sip.ClientTx, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	tx, err := h.ua.TransactionLayer().NewClientTransaction(ctx, req)
	if err != nil {
		return nil, err
	}
	tx.OnRetransmission(repeated)
	if err := tx.Init(); err != nil {
		tx.Terminate()
		return nil, err
	}
	return tx, nil
}

var errLineEnd = errors.New("a header holds a line end")

// write sends m, outside any transaction, the way that a request would go.
func (h *Host) write(way *sip.Request, m sip.Message) error {
	if breaksLines(way) {
		return errLineEnd
	}
	ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
	defer cancel()
	conn, err := h.ua.TransportLayer().ClientRequestConnection(ctx, way)
	if err != nil {
		return err
	}
	defer func() { _, _ = conn.TryClose() }()
	return conn.WriteMsg(m)
}
