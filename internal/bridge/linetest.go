package bridge

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/line"
	"github.com/tandemgw/tandem/internal/bridge/probe"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
)

// How long a line's test sends for, by default and at most.
const (
	DefaultTest = 3 * time.Second
	LongestTest = time.Minute
)

// A LineTest is how packets have fared on the way to an MTA and back.
type LineTest struct {
	Sent        int     `json:"sent"`
	Received    int     `json:"received"`
	LossPercent float64 `json:"loss_percent"`
	JitterMS    float64 `json:"jitter_ms"`
	// DelayMS is the mean round trip.
	DelayMS    float64 `json:"delay_ms"`
	MaxDelayMS float64 `json:"max_delay_ms"`
}

// TestLine sends audio through a network loopback in an idle line's MTA. The telephone does not ring, and lifting it ends the test.
func (g *Gateway) TestLine(ctx context.Context, number string, length time.Duration) (LineTest, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	cfg, ready := probe.Config{Length: min(cmp.Or(length, DefaultTest), LongestTest), DSCP: g.settings.Media.Engine.DSCP}, make(chan error, 1)
	var stop func()
	err := g.withLine(number, func(h line.Handle) (err error) {
		var local netip.AddrPort
		if cfg.Conn, local, err = g.borrowPort(h.Interface()); err == nil {
			stop, err = h.Loop(line.Loopback{Local: local, Failed: fail, Ready: func(to netip.AddrPort, f media.Format) {
				cfg.To, cfg.PayloadType = to, f.PayloadType
				ready <- nil
			}})
		}
		return err
	})
	if cfg.Conn != nil {
		defer cfg.Conn.Close()
	}
	if err != nil {
		return LineTest{}, err
	}
	defer g.loop.Post(stop)
	if err := g.await(ctx, ready); err != nil {
		return LineTest{}, err
	}
	r, err := probe.Run(ctx, cfg)
	if err != nil {
		return LineTest{}, err
	}
	loss := 100 * float64(r.Sent-r.Received) / float64(r.Sent)
	return LineTest{r.Sent, r.Received, loss, milliseconds(r.Jitter), milliseconds(r.Delay), milliseconds(r.MaxDelay)}, nil
}

// borrowPort opens one of the relay's ports, so that the test meets the same firewalls as a call. The relay skips it meanwhile.
func (g *Gateway) borrowPort(at settings.Interface) (net.PacketConn, netip.AddrPort, error) {
	ports := g.settings.Media.Engine
	for port := (ports.LastPort - 1) &^ 1; port >= ports.FirstPort; port -= 2 {
		if conn, err := g.network.ListenPacket(netip.AddrPortFrom(at.Addr, port)); err == nil {
			return conn, netip.AddrPortFrom(cmp.Or(at.Advertise, at.Addr), port), nil
		}
	}
	return nil, netip.AddrPort{}, errors.New("the relay has no free port")
}
