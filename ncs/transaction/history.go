package transaction

import (
	"net/netip"
	"strings"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

const (
	tHist = 30 * time.Second
	// maxHistory holds 30 s of commands at over 8,000 a second. Beyond that the oldest go early.
	maxHistory = 1 << 18
)

// Many MTAs may share an IP address and each numbers its own commands, so the name is part of the key.
type historyKey struct {
	from     netip.Addr
	endpoint ncs.Endpoint
	id       ncs.TransactionID
}

// A history holds recent responses (6.4.2). It expires them as it is used, and so needs no timer.
type history struct {
	responses map[historyKey][]byte
	order     []historyEntry
}

type historyEntry struct {
	key     historyKey
	expires time.Time
}

func (h *history) lookup(key historyKey) ([]byte, bool) {
	now := time.Now()
	for len(h.order) >= maxHistory || len(h.order) > 0 && now.After(h.order[0].expires) {
		delete(h.responses, h.order[0].key)
		h.order = h.order[1:]
	}
	response, ok := h.responses[key]
	return response, ok
}

func (h *history) add(key historyKey, response []byte) {
	if h.responses == nil {
		h.responses = map[historyKey][]byte{}
	}
	// The parsed name aliases the whole command, which must not be kept alive.
	key.endpoint = ncs.MustParseEndpoint(strings.Clone(key.endpoint.String()))
	h.responses[key] = response
	h.order = append(h.order, historyEntry{key, time.Now().Add(tHist)})
}
