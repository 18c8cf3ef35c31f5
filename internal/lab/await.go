package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"
)

// patience bounds every wait. It is long, because it is only ever used up by a failure, and because
// an STP drops the first GRS of a trunk whose other end is a moment behind. That is repeated after 15 s.
const patience = 40 * time.Second

// Await polls until done says so.
func Await(ctx context.Context, what string, done func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for !done() {
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", what, ctx.Err())
		case <-time.After(5 * time.Millisecond):
		}
	}
	return nil
}

// Ask repeats a datagram until it is answered, and so also waits for a peer to start.
func Ask(ctx context.Context, to netip.AddrPort, request string) (response string, err error) {
	conn, err := net.Dial("udp", to.String())
	if err != nil {
		return "", err
	}
	defer conn.Close()
	data := make([]byte, 4096)
	err = Await(ctx, "a response to "+request, func() bool {
		_, _ = conn.Write([]byte(request))
		_ = conn.SetReadDeadline(time.Now().Add(time.Second))
		n, _ := conn.Read(data)
		response = string(data[:n])
		return n > 0
	})
	return response, err
}
