package media

import (
	"errors"
	"sync"
	"time"

	"github.com/pion/rtp"
)

// maxPacket is the largest packet relayed: 240 ms of G.711 fits.
const maxPacket = 2048

// A worker relays for every context that was given to it.
type worker struct {
	poller *poller
	done   chan struct{}

	// mu is held while a packet is relayed, so that a socket is never closed,
	// and its number reused, under the worker.
	mu           sync.Mutex
	terminations map[socket]*Termination
	stats        Stats
	stopped      bool

	buffer [maxPacket]byte
	packet rtp.Packet
	from   sockaddr
}

func startWorker() (*worker, error) {
	p, err := newPoller()
	if err != nil {
		return nil, err
	}
	w := &worker{poller: p, done: make(chan struct{}), terminations: map[socket]*Termination{}}
	go w.run()
	return w, nil
}

func (w *worker) run() {
	defer close(w.done)
	for {
		ready, ok := w.poller.wait()
		if !ok {
			return
		}
		now := time.Now()
		for _, s := range ready {
			w.relay(s, now)
		}
	}
}

// relay handles one packet. A socket with more is simply ready again, so a
// flood on one port cannot starve the others.
func (w *worker) relay(s socket, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	t := w.terminations[s]
	if t == nil {
		return
	}
	n, ok := s.receive(w.buffer[:], &w.from)
	if !ok {
		return
	}
	if n > len(w.buffer) {
		w.stats.Malformed++
		return
	}
	data := w.buffer[:n]
	switch t.rule.apply(data, w.from.addrPort(), now, &w.packet) {
	case forward:
		if t.rule.to.socket.send(data, &t.rule.destination) {
			w.stats.Relayed++
		} else {
			w.stats.Unsent++
		}
	case stranger:
		w.stats.Strangers++
	case malformed:
		w.stats.Malformed++
	case idle:
	}
}

// watch and forget are called with w.mu held.
func (w *worker) watch(t *Termination) error {
	if w.stopped {
		return errors.New("the engine is closed")
	}
	if err := w.poller.add(t.socket); err != nil {
		return err
	}
	w.terminations[t.socket] = t
	return nil
}

func (w *worker) forget(t *Termination) {
	w.poller.remove(t.socket)
	delete(w.terminations, t.socket)
}

func (w *worker) stop() {
	w.mu.Lock()
	again := w.stopped
	w.stopped = true
	for _, t := range w.terminations {
		t.subtract()
	}
	w.mu.Unlock()
	if !again {
		w.poller.interrupt()
		<-w.done
		w.poller.close()
	}
}
