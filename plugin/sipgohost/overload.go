package sipgohost

import (
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/shed"
)

const (
	// standingInvites is how many INVITEs may keep waiting for the gateway to route them, and maxInvites how many ever may.
	standingInvites = 32
	maxInvites      = 4096
	// ticketLife is ample for an INVITE to get from the socket to its handler.
	ticketLife = 100 * time.Millisecond
	// retryAfter is short, as a proxy sends us nothing for that long, not even emergency calls (RFC 3261 21.5.4).
	retryAfter = "1"
)

// An admission counts the INVITEs that wait for the gateway. The queue grows whichever process is short of CPU.
type admission struct {
	mu      sync.Mutex
	gate    shed.Gate
	waiting int
	// tickets are those that [Host.Shed] has let in, and that have yet to reach their handlers.
	tickets int
	issued  time.Time
	refused int
	logged  time.Time
}

// admits is asked at the socket for a ticket, and again by the handler.
func (h *Host) admits(number string, ticket bool) bool {
	a := &h.admission
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	if now.Sub(a.issued) > ticketLife {
		a.tickets = 0
	}
	switch length := a.waiting + a.tickets; {
	case !ticket && a.tickets > 0:
		a.tickets--
	case (length >= maxInvites || !a.gate.Admits(length)) && !h.gateway.IsEmergency(number):
		if a.refused++; now.Sub(a.logged) >= 10*time.Second {
			h.log.Warn("overloaded, and refusing calls", "refused", a.refused)
			a.logged = now
		}
		return false
	case ticket:
		a.tickets, a.issued = a.tickets+1, now
		return true
	}
	a.waiting++
	return true
}

func (a *admission) done() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.waiting--
}

func retrySoon() sip.Header { return sip.NewHeader("Retry-After", retryAfter) }
