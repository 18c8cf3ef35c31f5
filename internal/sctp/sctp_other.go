//go:build !linux

package sctp

import (
	"context"
	"net"
	"net/netip"
)

// Check returns [ErrUnsupported].
func Check() error { return ErrUnsupported }

// Listen returns [ErrUnsupported].
func Listen([]netip.AddrPort) (net.Listener, error) { return nil, ErrUnsupported }

// Dial returns [ErrUnsupported].
func Dial(_ context.Context, _, _ []netip.AddrPort) (Conn, error) { return nil, ErrUnsupported }
