// Package stp is a signalling transfer point between two simulated exchanges, for tests under fake time.
package stp

import (
	"context"
	"log/slog"
	"net"
	"testing/synctest"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/test/memnet"
)

// Join connects to both listeners, and passes each the other's messages until leave is called.
func Join(network *memnet.Network, ends [2]net.Listener) (leave func()) {
	var links [2]*m3ua.Link
	started := make(chan struct{})
	for i, l := range ends {
		links[i] = m3ua.Start(m3ua.Config{
			Dial:   func(ctx context.Context) (net.Conn, error) { return network.Dial(ctx, l.Addr().String()) },
			Active: func(bool) {}, Logger: slog.New(slog.DiscardHandler),
			Receive: func(d m3ua.Data) {
				<-started
				_ = links[1-i].Send(d)
			},
		})
	}
	synctest.Wait()
	close(started)
	return func() {
		links[0].Close()
		links[1].Close()
	}
}
