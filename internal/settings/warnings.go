package settings

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/dialplan"
)

func (s *Settings) warn(key, text string) {
	s.Warnings = append(s.Warnings, Fault{s.root.doc.path, s.root.line(key), text})
}

func (s *Settings) emergencyKey(dialled dialplan.Number) dialplan.Key {
	number, _ := s.DialPlan.Normalise(string(dialled))
	return s.DialPlan.Key(number)
}

// warnOfEmergencies follows the gateway's routing for each emergency number.
func (s *Settings) warnOfEmergencies() {
	if s.NCS == nil || !slices.ContainsFunc(s.NCS.Lines, func(l Line) bool { return l.Redirect == "" }) {
		return
	}
	var lost []string
	for _, number := range s.Emergency.Numbers {
		if !s.hasEmergencyRoute(s.emergencyKey(number)) {
			lost = append(lost, string(number))
		}
	}
	if lost == nil {
		return
	}
	key, remedy := "ncs", `add a proxy to [sip], or name a trunk in [emergency] routes`
	if s.root.has("emergency") {
		key = "emergency.routes"
	}
	if s.SIP == nil {
		remedy += `, or write routes = ["host"] there if your own SIP server takes these calls`
	}
	s.warn(key, fmt.Sprintf("no line has an emergency route for %s; %s", strings.Join(lost, " or "), remedy))
}

func (s *Settings) hasEmergencyRoute(number dialplan.Key) bool {
	hasProxy := s.SIP != nil && len(s.SIP.Proxies) > 0
	if routes := s.Emergency.Routes; len(routes) > 0 {
		return hasProxy || s.SIP == nil || slices.ContainsFunc(routes, func(route string) bool { return route != HostRoute })
	}
	for prefix := range s.DialPlan.Prefixes(number) {
		if slices.ContainsFunc(s.Trunks, func(t Trunk) bool { return slices.Contains(t.Prefixes, prefix) }) {
			return true
		}
	}
	return hasProxy || slices.ContainsFunc(s.NCS.Lines, func(l Line) bool { return s.DialPlan.Key(l.Number) == number })
}

// hotLines counts the lines that can dial nothing, so that a thousand of them make one warning.
type hotLines struct {
	first     dialplan.Number
	at, count int
}

func (h *hotLines) note(s *Settings, line *Line, at int) {
	if line.HotLine == "" || line.Redirect != "" ||
		slices.ContainsFunc(s.Emergency.Numbers, func(n dialplan.Number) bool { return s.emergencyKey(n) == s.DialPlan.Key(line.HotLine) }) {
		return
	}
	if h.count++; h.count == 1 {
		h.first, h.at = line.Number, at
	}
}

func (h *hotLines) warning(path string) Faults {
	if h.count == 0 {
		return nil
	}
	others := ""
	if h.count > 1 {
		others = fmt.Sprintf(", like %d more below", h.count-1)
	}
	return Faults{{path, h.at, fmt.Sprintf("%s has no emergency route%s, since a hot line can dial nothing else; empty hot_line unless that is meant", h.first, others)}}
}

// warnOfPorts compares the relay with the circuits that it carries. Few lines talk at once, but a trunk is built to fill.
func (s *Settings) warnOfPorts() {
	const portsPerCall = 4
	engine, cics := s.Media.Engine, 0
	for _, t := range s.Trunks {
		if len(t.Gateways) == 0 {
			cics += int(t.LastCIC-t.FirstCIC) + 1
		}
	}
	ports := int(engine.LastPort) + 1 - int(engine.FirstPort+engine.FirstPort%2)
	if calls := ports * len(engine.Addrs) / portsPerCall; calls < cics {
		s.warn("media.ports", fmt.Sprintf("the port range is too small for the trunks' %d CICs: at four ports a call it carries %d; widen ports", cics, calls))
	}
}
