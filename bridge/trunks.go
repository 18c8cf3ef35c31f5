package bridge

import (
	"context"
	"log/slog"
	"net"

	"github.com/tandemgw/tandem/bridge/internal/trunk"
	"github.com/tandemgw/tandem/internal/settings"
)

func (g *Gateway) startTrunk(s *settings.Trunk, network Network, log *slog.Logger) (err error) {
	cfg := trunk.Config{Trunk: s, Loop: g.loop, Log: log, Switch: g.sw, Signalling: trunk.Signalling{Tap: &g.tap}}
	if s.Connect != "" {
		cfg.Dial = func(ctx context.Context) (net.Conn, error) { return network.Dial(ctx, s.Connect) }
	} else if cfg.Listener, err = network.Listen(s.Listen); err != nil {
		return err
	}
	g.trunks = append(g.trunks, trunk.New(cfg))
	return nil
}
