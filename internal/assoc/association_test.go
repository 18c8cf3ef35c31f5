package assoc

import (
	"io"
	"log/slog"
	"net"
	"testing"
	"testing/synctest"
)

func TestAPeerThatIsFarBehindIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		defer theirs.Close()
		Serve(t.Context(), Config{Frame: io.ReadAll, Logger: slog.New(slog.DiscardHandler), Serve: func(a *Association) {
			a.Send(0, []byte{0})
			synctest.Wait() // that one is being written
			queued := 0
			for queued < 20_000 && a.Send(0, []byte{0}) {
				queued++
			}
			if _, err := theirs.Read(make([]byte, 1)); queued != 16_384 || err == nil {
				t.Errorf("%d were queued, and then the peer read with %v", queued, err)
			}
		}}, ours)
	})
}
