package transaction

import (
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
)

const (
	// maxHistory holds 30 s of replies at over 8,000 a second, and maxHistoryOctets
	// bounds their size. Beyond either the oldest go early.
	maxHistory       = 1 << 18
	maxHistoryOctets = 128 << 20
	// maxAcknowledged is how many ids the acks of one message can cover. It bounds the
	// work, however wide the ranges. Other replies simply expire.
	maxAcknowledged = 4096

	minLongTimer = 30 * time.Second
	networkDelay = 10 * time.Second
)

// A history holds the requests that are running or were lately answered, by mId and
// id (D.1.1). It expires them as it is used, and so needs no timer.
type history[A comparable] struct {
	longTimer time.Duration
	senders   map[h248.MID]map[h248.TransactionID]*incoming[A]
	answered  []*incoming[A] // oldest first
	octets    int
}

func newHistory[A comparable](giveUp time.Duration) history[A] {
	return history[A]{longTimer: max(minLongTimer, giveUp+networkDelay), senders: map[h248.MID]map[h248.TransactionID]*incoming[A]{}}
}

func (h *history[A]) lookup(mid h248.MID, id h248.TransactionID) *incoming[A] {
	now := time.Now()
	for len(h.answered) > 0 && (len(h.answered) >= maxHistory || h.octets > maxHistoryOctets || now.After(h.answered[0].expires)) {
		in := h.answered[0]
		h.answered[0], h.answered = nil, h.answered[1:]
		h.drop(in)
		if requests := h.senders[in.mid]; requests[in.id] == in {
			if delete(requests, in.id); len(requests) == 0 {
				delete(h.senders, in.mid)
			}
		}
	}
	return h.senders[mid][id]
}

func (h *history[A]) add(in *incoming[A]) {
	if h.senders[in.mid] == nil {
		h.senders[in.mid] = map[h248.TransactionID]*incoming[A]{}
	}
	h.senders[in.mid][in.id] = in
}

// keep remembers a reply for LONG-TIMER from now.
func (h *history[A]) keep(in *incoming[A], reply []byte) {
	in.reply, in.expires = reply, time.Now().Add(h.longTimer)
	h.answered, h.octets = append(h.answered, in), h.octets+len(reply)
}

func (h *history[A]) drop(in *incoming[A]) { h.octets, in.reply = h.octets-len(in.reply), nil }

// acknowledge drops the replies that have arrived, and keeps their ids (D.1.2.2). It returns what is left of the budget.
func (h *history[A]) acknowledge(mid h248.MID, ranges []h248.AckRange, budget int) int {
	requests := h.senders[mid]
	for _, r := range ranges {
		for id := int64(r.Last); id >= int64(r.First) && budget > 0; id, budget = id-1, budget-1 {
			if in := requests[h248.TransactionID(id)]; in != nil {
				h.drop(in)
			}
		}
	}
	return budget
}
