package m3ua

import (
	"log/slog"
	"slices"
	"time"
)

// auditEvery is how often the peer is asked about what cannot be reached, in case a DAVA was missed.
const auditEvery = 30 * time.Second

// An affected is an entry of the Affected Point Code parameter: a point code
// under a mask, which counts the low bits that may be anything (3.4.1).
type affected uint32

func (e affected) covers(pc PointCode) bool {
	mask := e >> 24
	return PointCode(e&(1<<24-1))>>mask == pc>>mask
}

// manage handles signalling network management (4.5).
func (a *association) manage(m message) errorCode {
	entries := m.numbers(tagAffected)
	if entries == nil {
		return errMissingParameter
	}
	if code := a.checkScope(m); code != 0 {
		return code
	}
	if m.kind == kindDAUD {
		a.answerAudit(m, entries)
		return 0
	}
	for _, pc := range *a.link.remote.Load() {
		if !slices.ContainsFunc(entries, func(e uint32) bool { return affected(e).covers(pc) }) {
			continue
		}
		switch at := slog.Uint64("dpc", uint64(pc)); m.kind {
		case kindSCON:
			if level, ok := m.number(tagCongestion); !ok || uint8(level) != 0 {
				a.Warn("the way to a point code is congested", at)
			}
		case kindDUPU:
			value, _ := m.number(tagUserCause)
			a.Warn("a user part is unavailable", at, slog.Int("service", int(uint16(value))), slog.Int("cause", int(value>>16)))
		default: // a restricted destination can still be reached
			a.setReachable(pc, m.kind != kindDUNA)
		}
	}
	return 0
}

func (a *association) setReachable(pc PointCode, reachable bool) {
	if a.unreachable[pc] == reachable && a.cfg.Reachable != nil {
		a.WhileActive(func() {
			a.unreachable[pc] = !reachable
			a.cfg.Reachable(pc, reachable)
		})
	}
}

// audit asks the peer about some of the remote point codes.
func (a *association) audit(wanted func(PointCode) bool) {
	for _, pc := range *a.link.remote.Load() {
		if a.active && wanted(pc) {
			a.send(kindDAUD, optional(tagNetworkAppearance, a.cfg.NetworkAppearance), optional(tagRoutingContext, a.cfg.RoutingContext), number(tagAffected, uint32(pc)))
		}
	}
}

// answerAudit says that only our own point codes lie this way.
func (a *association) answerAudit(m message, entries []uint32) {
	var absent, present []uint32
	local := *a.link.local.Load()
	for _, e := range entries {
		switch {
		case len(local) == 0:
			present = append(present, e)
		case !slices.Contains(local, PointCode(e)):
			absent = append(absent, e)
		}
	}
	for _, pc := range local {
		if slices.ContainsFunc(entries, func(e uint32) bool { return affected(e).covers(pc) }) {
			present = append(present, uint32(pc))
		}
	}
	if absent != nil { // first, as a range of it may hold one that is present
		a.send(kindDUNA, m.echo(tagNetworkAppearance), m.echo(tagRoutingContext), number(tagAffected, absent...))
	}
	if present != nil {
		a.send(kindDAVA, m.echo(tagNetworkAppearance), m.echo(tagRoutingContext), number(tagAffected, present...))
	}
}
