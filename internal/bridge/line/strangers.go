package line

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/store"
)

// maxStrangers bounds the MTAs that are remembered though they have no line.
const maxStrangers = 4096

// strangers are MTAs that have called in before they were provisioned, from within
// [ncs] allow if there is one. Each address has one entry, and the oldest make room.
type strangers struct {
	table    *store.Table[stranger]
	byAddr   map[netip.AddrPort]stranger
	byDomain map[string]netip.AddrPort
	order    []netip.AddrPort
}

type stranger struct {
	Domain string    `json:"domain"`
	Heard  time.Time `json:"heard"`
}

func (s *strangers) load(st *store.Store) error {
	s.table, s.byAddr, s.byDomain = store.NewTable[stranger](st, "strangers"), map[netip.AddrPort]stranger{}, map[string]netip.AddrPort{}
	all, err := s.table.All()
	for key, entry := range all {
		if addr, err := netip.ParseAddrPort(key); err == nil {
			s.byAddr[addr], s.order = entry, append(s.order, addr)
		}
	}
	slices.SortFunc(s.order, func(a, b netip.AddrPort) int { return s.byAddr[a].Heard.Compare(s.byAddr[b].Heard) })
	for _, addr := range s.order {
		s.byDomain[s.byAddr[addr].Domain] = addr
	}
	return err
}

// remember reports whether this is news that is worth a line in the log.
func (s *strangers) remember(from netip.AddrPort, domain string) (news bool) {
	old, known := s.byAddr[from]
	if known && old.Domain == domain {
		return false
	}
	full := len(s.order) >= maxStrangers
	switch {
	case known:
		s.forget(from)
	case full:
		s.forget(s.order[0])
		s.order = append(s.order[1:], from)
	default:
		s.order = append(s.order, from)
	}
	entry := stranger{strings.Clone(domain), time.Now()}
	s.byAddr[from], s.byDomain[entry.Domain] = entry, from
	s.table.Put(from.String(), entry)
	return !known && !full
}

func (s *strangers) forget(addr netip.AddrPort) {
	if domain := s.byAddr[addr].Domain; s.byDomain[domain] == addr {
		delete(s.byDomain, domain)
	}
	delete(s.byAddr, addr)
	s.table.Delete(addr.String())
}

// claim returns where an MTA that now has a line last called in from.
func (s *strangers) claim(domain string) (addr netip.AddrPort, ok bool) {
	if addr, ok = s.byDomain[domain]; ok {
		s.forget(addr)
		s.order = slices.DeleteFunc(s.order, func(other netip.AddrPort) bool { return other == addr })
	}
	return addr, ok
}

// A Stranger is an MTA that has called in and has no line.
type Stranger struct {
	Domain  string         `json:"domain"`
	Address netip.AddrPort `json:"address"`
	// Heard is when it first called in from there.
	Heard time.Time `json:"first_heard"`
}

// Strangers returns them, the latest first.
func (a *Agent) Strangers() (all []Stranger) {
	for _, addr := range slices.Backward(a.strangers.order) {
		if s := a.strangers.byAddr[addr]; len(a.linesOf(s.Domain)) == 0 {
			all = append(all, Stranger{s.Domain, addr, s.Heard})
		}
	}
	return all
}
