package call

import (
	"slices"

	"github.com/tandemgw/tandem/internal/dialplan"
)

// ClearRoutes forgets every line and prefix.
func (sw *Switch) ClearRoutes() {
	clear(sw.lines)
	clear(sw.prefixes)
}

// AddLine routes one number.
func (sw *Switch) AddLine(number dialplan.Number, d Destination) { sw.lines[sw.Plan.Key(number)] = d }

// AddPrefix routes every number that starts with prefix.
func (sw *Switch) AddPrefix(prefix dialplan.Key, d Destination) {
	sw.prefixes[prefix] = append(sw.prefixes[prefix], d)
}

// SetHost routes all other numbers.
func (sw *Switch) SetHost(d Destination) { sw.host = d }

// SetEmergency names the emergency numbers, and their routes if they have their own.
func (sw *Switch) SetEmergency(numbers []dialplan.Number, routes []Destination) {
	sw.emergency, sw.emergencyRoutes = map[dialplan.Key]bool{}, routes
	for _, dialled := range numbers {
		number, _ := sw.Plan.Normalise(string(dialled))
		sw.emergency[sw.Plan.Key(number)] = true
	}
}

// IsEmergency reports whether a normalised number is an emergency one.
func (sw *Switch) IsEmergency(number dialplan.Number) bool { return sw.emergency[sw.Plan.Key(number)] }

// IsWhole reports whether a number that is still being dialled has reached a line or the emergency services.
func (sw *Switch) IsWhole(number dialplan.Number) bool {
	return sw.IsEmergency(number) || sw.lines[sw.Plan.Key(number)] != nil
}

// route returns where a call can go, in the order to try: the emergency routes, or
// a line's own number, or the trunks of the longest prefix, this node's first, or the host.
// Only a line may be where the call came from, and is then busy.
func (sw *Switch) route(r Request) []Destination {
	onward := func(all ...Destination) []Destination {
		return slices.DeleteFunc(slices.Clone(all), func(d Destination) bool { return d == r.Origin })
	}
	key := sw.Plan.Key(r.To)
	var routes []Destination
	if line := sw.lines[key]; line != nil {
		routes = []Destination{sw.reach(line, r)}
	}
	switch {
	case r.Route != nil:
		return []Destination{r.Route}
	case r.Passage.Count > 0: // the first node has done the routing
		return routes
	case r.Emergency && len(sw.emergencyRoutes) > 0:
		return slices.DeleteFunc(onward(sw.emergencyRoutes...), func(d Destination) bool {
			twin, ok := d.(Twin)
			return ok && twin.IsTwinOf(r.Origin)
		})
	case r.ViaHost && !r.Emergency:
		return []Destination{sw.host}
	}
	for prefix := range sw.Plan.Prefixes(key) {
		if len(routes) > 0 {
			break
		}
		// Another node's trunk is a fail-over, and leads back to where a call from its twin has come from.
		if routes = onward(sw.prefixes[prefix]...); len(routes) == len(sw.prefixes[prefix]) {
			routes = append(routes, sw.Nodes.ByPrefix[prefix]...)
		}
	}
	switch {
	case r.ViaHost: // an emergency call does not depend on the host
		return slices.Insert(routes, 0, sw.host)
	case r.Emergency || len(routes) == 0:
		return append(routes, onward(sw.host)...)
	}
	return routes
}
