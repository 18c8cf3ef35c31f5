package line

import (
	"time"

	"github.com/tandemgw/tandem/internal/loop"
)

const (
	// The pacer wakes 2,000 lines a second.
	paceInterval = 10 * time.Millisecond
	paceBatch    = 20
	// retryDelay is how long a line rests after its MTA has failed it.
	retryDelay = 10 * time.Second
)

// A pacer wakes resting lines in turn, with one timer for all of them.
type pacer struct {
	after loop.AfterFunc
	queue []appointment
	timer loop.Timer
}

type appointment struct {
	line *line
	due  time.Time
}

// add rests a line. Delays must not shrink from call to call, as the queue is not sorted.
func (p *pacer) add(l *line, delay time.Duration) {
	l.resting = true
	if !l.queued {
		l.queued = true
		p.queue = append(p.queue, appointment{l, time.Now().Add(delay)})
	}
	if !p.timer.Running() {
		p.timer.Start(p.after, delay, p.tick)
	}
}

func (p *pacer) tick() {
	for n := 0; n < paceBatch && len(p.queue) > 0 && time.Until(p.queue[0].due) <= 0; n++ {
		l := p.queue[0].line
		p.queue = p.queue[1:]
		l.queued, l.resting = false, false
		l.changed()
	}
	if len(p.queue) > 0 {
		p.timer.Start(p.after, max(time.Until(p.queue[0].due), paceInterval), p.tick)
	}
}
