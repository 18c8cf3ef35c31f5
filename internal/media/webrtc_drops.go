package media

import (
	"io"
	"sync/atomic"

	"github.com/pion/logging"
)

// webDrops counts the packets that pion drops, of which it tells only its log.
type webDrops struct{ strangers, malformed, unauthentic atomic.Uint64 }

const portScope = "port"

// NewLogger implements [logging.LoggerFactory]. Nothing is written, as a peer could fill the log.
func (d *webDrops) NewLogger(scope string) logging.LeveledLogger {
	quiet := logging.NewDefaultLeveledLoggerForScope(scope, logging.LogLevelDisabled, io.Discard)
	switch scope {
	case portScope, "mux":
		return routingLog{quiet, d}
	case "srtp":
		return srtpLog{quiet, d}
	}
	return quiet
}

type routingLog struct {
	logging.LeveledLogger
	drops *webDrops
}

func (l routingLog) Tracef(string, ...any) { l.drops.strangers.Add(1) }
func (l routingLog) Warnf(string, ...any)  { l.drops.malformed.Add(1) }

type srtpLog struct {
	logging.LeveledLogger
	drops *webDrops
}

func (l srtpLog) Info(string) { l.drops.unauthentic.Add(1) }
