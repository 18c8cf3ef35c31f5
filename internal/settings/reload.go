package settings

import (
	"net/netip"
	"reflect"
	"slices"
)

// Follow checks that s can replace the settings that a gateway started with. It returns the
// sections and keys whose changes wait for a restart, or faults if the rest depends on those.
func (s *Settings) Follow(first *Settings) (waiting []string, err error) {
	var faults Faults
	refuse := func(key string, changed bool) {
		if changed {
			faults = append(faults, Fault{s.root.doc.path, s.root.line(key), key + " cannot change in a reload; put it back, or restart tandem"})
		}
	}
	was, now := first.Media.Engine, s.Media.Engine
	refuse("dialplan", s.DialPlan != first.DialPlan)
	refuse("media.address", slices.ContainsFunc(now.Addrs, func(a netip.Addr) bool { return !slices.Contains(was.Addrs, a) }))
	refuse("ncs", (s.NCS == nil) != (first.NCS == nil))
	refuse("controller", !reflect.DeepEqual(s.Controller.keys(), first.Controller.keys()))
	refuse("cluster", (s.Cluster == nil) != (first.Cluster == nil))
	refuse("ncs.name", s.Cluster != nil && s.NCS != nil && first.NCS != nil && s.NCS.Name != first.NCS.Name) // the other nodes know this one by it
	if faults != nil {
		return nil, faults
	}
	for key, same := range map[string]bool{
		"state": s.State == first.State, "sip": reflect.DeepEqual(s.SIP, first.SIP), "admin": reflect.DeepEqual(s.Admin, first.Admin),
		"cluster": reflect.DeepEqual(s.Cluster, first.Cluster),
		"trace":   reflect.DeepEqual(s.Trace, first.Trace), "log": s.Log == first.Log, "ncs.listen": s.NCS == nil || s.NCS.Listen == first.NCS.Listen,
		"media.ports": now.FirstPort == was.FirstPort && now.LastPort == was.LastPort, "media.dscp": now.DSCP == was.DSCP, "media.webrtc": now.WebRTC == was.WebRTC,
		"media.offload": s.Media.Offload == first.Media.Offload,
	} {
		if !same {
			waiting = append(waiting, key)
		}
	}
	slices.Sort(waiting)
	return waiting, nil
}

// keys returns the section without its place in the file.
func (c *Controller) keys() (bare Controller) {
	if c != nil {
		bare = *c
		bare.section = nil
	}
	return bare
}

// Path returns the file that the settings came from.
func (s *Settings) Path() string { return s.root.doc.path }

// Equal reports whether two links have the same keys.
func (l *Link) Equal(other *Link) bool {
	a, b := *l, *other
	a.section, b.section = nil, nil
	return reflect.DeepEqual(a, b)
}

// SameExchange reports whether two transports lead to one exchange, and so to one set of CICs.
func (t Transport) SameExchange(other Transport) bool {
	if t.OPC > maxPointCode && other.OPC > maxPointCode { // stand-ins, which depend on the order of the links
		return slices.ContainsFunc(t.Links, func(name string) bool { return slices.Contains(other.Links, name) })
	}
	return t.OPC == other.OPC && t.DPC == other.DPC
}
