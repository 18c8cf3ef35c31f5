package bridge

import (
	"log/slog"

	"github.com/tandemgw/tandem/internal/bridge/biwf"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
)

// A BIWF is a running media gateway for someone else's call server.
type BIWF = biwf.Gateway

// StartBIWF starts the gateway of the settings' [biwf] section.
func StartBIWF(s *settings.Settings, engine *media.Engine, network Network, log *slog.Logger) (*BIWF, error) {
	return biwf.Start(s, engine, network, log)
}
