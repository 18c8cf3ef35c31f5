package csf

import (
	"time"

	"github.com/tandemgw/tandem/internal/loop"
)

// The timers of Q.1902.4 Annex A, and of Q.765.
const (
	shortRepeat = 15 * time.Second // T1, T16, T18, T20 and T22
	longRepeat  = 5 * time.Minute  // T5, T17, T19, T21 and T23

	t6          = 180 * time.Second // a network's SUS to its RES
	t7          = 30 * time.Second  // IAM or SAM to ACM or CON
	t8          = 15 * time.Second  // IAM to COT
	t9          = 180 * time.Second // ACM to ANM
	tReassembly = 15 * time.Second  // the first segment to the last
)

// A repeater sends a message until it is acknowledged: often at first, and seldom once that is overdue.
type repeater struct {
	timer loop.Timer
	send  func() // nil while it is stopped
}

// start calls overdue once, before the first of the slow repeats. That may stop or restart the repeater.
func (r *repeater) start(g *Group, send, overdue func()) {
	began := time.Now()
	var repeat func()
	repeat = func() {
		late, wait := time.Since(began) >= longRepeat, shortRepeat
		if late {
			wait = longRepeat
		}
		r.timer.Start(g.cfg.After, wait, repeat)
		if alarm := overdue; late && alarm != nil {
			overdue, r.send = nil, nil
			if alarm(); r.send != nil {
				return // it has been restarted
			}
		}
		r.send = send
		send()
	}
	repeat()
}

// again sends the message now, as when the link is back.
func (r *repeater) again() {
	if r.send != nil {
		r.send()
	}
}

func (r *repeater) stop() {
	r.timer.Stop()
	r.send = nil
}
