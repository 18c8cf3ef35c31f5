package admin

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"os/user"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/settings"
)

// ErrNotRunning means that nothing listens at the address in the settings.
var ErrNotRunning = errors.New("no running tandem")

// A Client asks a running tandem.
type Client struct {
	port settings.AdminPort
	base string
	http http.Client
}

// Find returns a client for the tandem that runs with a settings file. It opens no socket.
func Find(path string) (*Client, error) {
	port, err := settings.LoadAdmin(path)
	if err != nil {
		return nil, err
	}
	if port.Token == "" && port.TokenFault == nil && port.State != "" {
		port.Token, port.TokenFault = readToken(port.State)
	}
	addr := port.Listen
	if addr.Addr().IsUnspecified() { // which takes both families
		addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), addr.Port())
	}
	transport := &http.Transport{ // with no proxy, which would see the token
		DialContext: (&net.Dialer{Timeout: 3 * time.Second}).DialContext, TLSHandshakeTimeout: stall,
		ResponseHeaderTimeout: 2 * time.Minute, DisableKeepAlives: true,
	}
	base := url.URL{Scheme: "http", Host: addr.String()}
	if port.Certificate != "" {
		if transport.TLSClientConfig, err = pinned(port.Certificate); err != nil {
			return nil, err
		}
		base.Scheme = "https"
	}
	return &Client{port, base.String(), http.Client{Transport: transport}}, nil
}

// pinned trusts the one certificate that the settings name, whoever signed it and whatever names it has.
func pinned(path string) (*tls.Config, error) {
	rest, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	block, rest := pem.Decode(rest)
	for block != nil && block.Type != "CERTIFICATE" {
		block, rest = pem.Decode(rest)
	}
	if block == nil {
		return nil, fmt.Errorf("%s holds no certificate", path)
	}
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		if !bytes.Equal(state.PeerCertificates[0].Raw, block.Bytes) {
			return fmt.Errorf("the server's certificate is not the one in %s", path)
		}
		return nil
	}}, nil
}

// Open sends a request for a path under /api/v1, such as "/lines?limit=5". A refusal is a [*StatusError].
func (c *Client) Open(ctx context.Context, method, path string) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, method, c.base+"/api/v1"+path, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("User-Agent", "tandem ("+url.PathEscape(userName())+")")
	if needed := !reads(req) || !c.port.Listen.Addr().IsLoopback(); needed && c.port.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.port.Token)
	}
	res, err := c.http.Do(req)
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" {
		return nil, fmt.Errorf("%w at %s: %w", ErrNotRunning, c.base, failed.Err)
	} else if err != nil {
		return nil, err
	}
	if res.StatusCode/100 == 2 {
		return res.Body, nil
	}
	defer res.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(res.Body, 1<<20))
	refusal := &StatusError{res.StatusCode, strings.TrimSpace(string(text))}
	switch {
	case refusal.Status != http.StatusUnauthorized:
	case c.port.TokenFault != nil:
		refusal.Text = "this needs the admin token, which cannot be read: " + c.port.TokenFault.Error()
	default:
		refusal.Text = "the running tandem has another token than these settings give; a new one takes a restart"
	}
	return nil, refusal
}

// Ask is [Client.Open] for a JSON answer.
func Ask[T any](ctx context.Context, c *Client, method, path string) (value T, err error) {
	body, err := c.Open(ctx, method, path)
	if err != nil {
		return value, err
	}
	defer body.Close()
	err = json.NewDecoder(body).Decode(&value)
	return value, err
}

// userName is for the log of changes.
func userName() string {
	if name := os.Getenv("SUDO_USER"); name != "" {
		return name
	}
	if u, err := user.Current(); err == nil {
		return u.Username
	}
	return fmt.Sprint(os.Getuid())
}
