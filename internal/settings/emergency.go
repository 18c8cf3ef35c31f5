package settings

import (
	"fmt"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/ncs/digitmap"
)

// HostRoute names the host among the emergency routes.
const HostRoute = "host"

// Emergency is the [emergency] section, which applies even if it is left out.
type Emergency struct {
	// Numbers are as they are dialled.
	Numbers []dialplan.Number
	// Routes are trunks by name and [HostRoute], in the order to try them. With none, the ordinary routes apply.
	Routes []string
	// CallBack is how long afterwards every call reaches the caller's line.
	CallBack time.Duration
}

func (s *Settings) readEmergency(t *table) {
	const maxNumbers = 16
	e := Emergency{
		CallBack: optional(t, "call_back", `"1h"`, time.Hour, atLeast(0)),
		Numbers: list(t, "numbers", `["112", "911"]`, func(text string) (dialplan.Number, error) {
			number, err := keys(text)
			return dialplan.Number(number), err
		}),
		Routes: list(t, "routes", `["exchange", "host"]`, func(name string) (string, error) {
			// In a cluster it may be another node's.
			if name != HostRoute && s.Cluster == nil && !slices.ContainsFunc(s.Trunks, func(t Trunk) bool { return t.Name == name }) {
				return "", fmt.Errorf("no trunk is named %q", name)
			}
			return name, nil
		}),
	}
	switch given, isList := t.values["numbers"].([]any); {
	case !t.has("numbers"):
		e.Numbers = []dialplan.Number{"112", "911"}
	case isList && (len(given) == 0 || len(given) > maxNumbers):
		t.fault("numbers", fmt.Sprintf(`there must be 1 to %d emergency numbers; write, for example, numbers = ["112", "911"]`, maxNumbers))
	}
	t.understand("numbers", e.Numbers)
	s.Emergency = e
	if s.NCS != nil {
		s.checkDigitMap()
	}
}

// checkDigitMap refuses a map on which an MTA would report part of an emergency number, since the shortest match wins (J.162 6.1.5).
func (s *Settings) checkDigitMap() {
	m, _ := digitmap.Parse(s.digitMap) // a bad one has had its fault
	for _, number := range s.Emergency.Numbers {
		for n := 1; n < len(number); n++ {
			if start := number[:n]; m.Match(string(start)) == digitmap.Match && !slices.Contains(s.Emergency.Numbers, start) {
				s.root.fault("dialplan.digit_map", fmt.Sprintf(
					"digit_map ends a number at %s, so no line could dial the emergency number %s; write T after that entry, or change [emergency] numbers", start, number))
				break
			}
		}
	}
}
