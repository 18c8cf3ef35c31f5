package bridge

import (
	"log/slog"

	"github.com/tandemgw/tandem/internal/locker"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
)

// NewEngine starts the relay as [media] describes it. kept, which may be nil,
// has what the last process left in the kernel, and gets what this one will.
func NewEngine(s *settings.Settings, kept *locker.Locker, log *slog.Logger) (*media.Engine, error) {
	engine, err := media.NewEngine(s.Media.Engine)
	if err != nil {
		return nil, s.Unusable("media.address", err)
	}
	if s.Media.Offload == settings.OffloadOff {
		_ = kept.Put(nil) // emptying it cannot fail
		return engine, nil
	}
	switch err := engine.Offload(kept); {
	case err == nil:
		log.Info("plain RTP is relayed in the kernel")
	case s.Media.Offload == settings.OffloadAuto:
		log.Info("all RTP is relayed in userspace, with no kernel offload", "reason", err)
	default:
		engine.Close()
		return nil, s.NoOffload(err)
	}
	return engine, nil
}
