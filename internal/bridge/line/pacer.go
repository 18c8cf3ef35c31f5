package line

import (
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
)

const (
	// A pacer wakes 3,000 lines a second, unless the loop is behind.
	paceInterval = 10 * time.Millisecond
	paceBatch    = 30
	paceBacklog  = 128
	// retryDelay is how long a line rests after its MTA has failed it.
	retryDelay = 10 * time.Second
)

// A pacer wakes resting lines in turn, with one timer for all of them.
type pacer struct {
	loop  *loop.Loop
	delay time.Duration
	queue []appointment
	timer loop.Timer
}

type appointment struct {
	line *line
	due  time.Time
}

// expect makes room for more lines at once.
func (p *pacer) expect(lines int) { p.queue = slices.Grow(p.queue, max(lines, 0)) }

// add rests a line. One that has an appointment already keeps it.
func (p *pacer) add(l *line) {
	if l.resting, l.vouched = true, false; l.queued {
		return
	}
	l.queued = true
	if p.queue = append(p.queue, appointment{l, time.Now().Add(p.delay)}); !p.timer.Running() {
		p.timer.Start(p.loop.After, p.delay, p.tick)
	}
}

func (p *pacer) tick() {
	for n := 0; n < paceBatch && p.loop.Backlog() < paceBacklog && len(p.queue) > 0 && time.Until(p.queue[0].due) <= 0; n++ {
		l := p.queue[0].line
		p.queue = p.queue[1:]
		l.queued, l.resting = false, false
		l.changed()
	}
	if len(p.queue) > 0 {
		p.timer.Start(p.loop.After, max(time.Until(p.queue[0].due), paceInterval), p.tick)
	} else {
		p.queue = nil // or it would keep the array that every line has waited in
	}
}

// keepAlive audits the lines from next on, spread evenly over [ncs] keep_alive.
func (a *Agent) keepAlive(next int) {
	if a.auditing.Stop(); a.NCS.KeepAlive == 0 || len(a.lines) == 0 {
		return
	}
	gap := max(a.NCS.KeepAlive/time.Duration(len(a.lines)), 1)
	batch := min(int(paceInterval/gap)+1, len(a.lines))
	a.auditing.Start(a.Loop.After, gap*time.Duration(batch), func() {
		for i := range batch {
			if l := a.lines[(next+i)%len(a.lines)]; !l.queued && l.pending == nil && !l.handedOver {
				l.auditDue, l.resting = true, false
				l.changed()
			}
		}
		a.keepAlive((next + batch) % len(a.lines))
	})
}
