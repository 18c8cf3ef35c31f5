package bridge

import (
	"maps"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/host"
	"github.com/tandemgw/tandem/internal/bridge/line"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/dialplan"
)

const (
	linesPerBatch = 1000
	// watchPause follows each batch of changes, so that busy lines wake the host seldom and a quiet one is not late.
	watchPause = 50 * time.Millisecond
)

// A watcher holds the latest state of each line that has changed since it was
// last read, so a slow host costs one entry per line at most.
type watcher struct {
	changed map[dialplan.Number]line.Status
	wake    chan struct{}
}

func (w *watcher) note(s line.Status) {
	w.changed[s.Number] = s
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// Lines implements the contract.
func (s *Server) Lines(r *contract.LinesRequest, stream contract.Gateway_LinesServer) error {
	w := &watcher{changed: map[dialplan.Number]line.Status{}, wake: make(chan struct{}, 1)}
	defer func() { _ = s.do(func(g *Gateway) { delete(g.watchers, w) }) }()
	var statuses []line.Status
	err := s.do(func(g *Gateway) {
		statuses = g.lineStatuses()
		g.watchers[w] = struct{}{}
	})
	if err == nil {
		err = sendLines(stream, statuses)
	}
	if err == nil {
		err = stream.Send(&contract.LineBatch{})
	}
	for err == nil && r.GetWatch() {
		select {
		case <-stream.Context().Done():
			return nil
		case <-w.wake:
		}
		err = s.do(func(*Gateway) {
			statuses = slices.Collect(maps.Values(w.changed))
			clear(w.changed)
		})
		if err == nil {
			err = sendLines(stream, statuses)
		}
		time.Sleep(watchPause)
	}
	return err
}

func sendLines(stream contract.Gateway_LinesServer, statuses []line.Status) error {
	for chunk := range slices.Chunk(statuses, linesPerBatch) {
		batch := &contract.LineBatch{}
		for _, s := range chunk {
			batch.Lines = append(batch.Lines, &contract.Line{
				Number: string(s.Number), Name: s.Name, Endpoint: s.Endpoint.String(), State: string(s.State), Account: host.AccountToWire(s.Account),
			})
		}
		if err := stream.Send(batch); err != nil {
			return err
		}
	}
	return nil
}
