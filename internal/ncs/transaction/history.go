package transaction

import (
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

const (
	// maxHistory holds 30 s of commands at over 8,000 a second. Beyond that the oldest go early.
	maxHistory = 1 << 18
	// maxConfirmable is how many of a sender's latest responses a K: can drop. It
	// bounds the work, however wide the ranges. Older responses simply expire.
	maxConfirmable = 256
)

// Each MTA numbers its own commands, so the name is part of the key. The
// address is not: a repeat may come from another of the sender's (7.2.1.2).
type historyKey struct {
	endpoint ncs.Endpoint
	id       ncs.TransactionID
}

// A sender can confirm only the responses that it was sent.
type sender struct {
	addr   netip.Addr
	domain string
}

// A history holds the commands that are running or were lately answered (6.4.2).
// It expires them as it is used, and so needs no timer.
type history struct {
	commands    map[historyKey]*incoming
	order       []expiry
	confirmable map[sender][]*incoming
}

type expiry struct {
	in *incoming
	at time.Time
}

func newHistory() history {
	return history{commands: map[historyKey]*incoming{}, confirmable: map[sender][]*incoming{}}
}

func (h *history) lookup(key historyKey) *incoming {
	now := time.Now()
	for len(h.order) >= maxHistory || len(h.order) > 0 && now.After(h.order[0].at) {
		in := h.order[0].in
		h.order[0], h.order = expiry{}, h.order[1:]
		if in.leases--; in.leases == 0 && h.commands[in.historyKey] == in {
			delete(h.commands, in.historyKey)
			h.unlist(in.sender(), func(other *incoming) bool { return other == in })
		}
	}
	return h.commands[key]
}

// keep remembers a command for Thist from now.
func (h *history) keep(in *incoming) {
	in.leases++
	h.commands[in.historyKey] = in
	h.order = append(h.order, expiry{in, time.Now().Add(tHist)})
}

// list makes a final response one that K: can confirm.
func (h *history) list(in *incoming) {
	listed := h.confirmable[in.sender()]
	if len(listed) == maxConfirmable {
		listed[0], listed = nil, listed[1:]
	}
	h.confirmable[in.sender()] = append(listed, in)
}

// unlist offers each of a sender's confirmable responses to take, and removes those that it takes.
func (h *history) unlist(s sender, take func(*incoming) bool) {
	if rest := slices.DeleteFunc(h.confirmable[s], take); len(rest) > 0 {
		h.confirmable[s] = rest
	} else {
		delete(h.confirmable, s)
	}
}
