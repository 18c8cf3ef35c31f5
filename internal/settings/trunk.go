package settings

import (
	"fmt"
	"math"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/dialplan"
)

// A Trunk is one [[trunk]] section.
type Trunk struct {
	Name string
	Transport
	Bearer
	FirstCIC, LastCIC bicc.CIC
	Prefixes          []dialplan.Key
	ViaHost           bool
}

func (s *Settings) readTrunk(t *table) {
	faults := len(t.doc.faults)
	cics := required(t, "cics", `"1-1000"`, span(0, math.MaxUint32))
	trunk := Trunk{
		Name:     required(t, "name", `"exchange"`, text),
		FirstCIC: bicc.CIC(cics[0]),
		LastCIC:  bicc.CIC(cics[1]),
		ViaHost:  optional(t, "route", `"host"`, "", oneOf("host")) == "host",
		Prefixes: list(t, "prefixes", `["44"]`, s.prefix),
		Bearer:   s.readBearer(t),
	}
	optional(t, "setup", `"fast-forward"`, "", oneOf("fast-forward"))
	readable := len(t.doc.faults) == faults
	if trunk.Transport = s.readTransport(t, trunk.Name); readable && trunk.OPC != trunk.DPC {
		s.checkTrunk(t, trunk)
	}
	s.Trunks = append(s.Trunks, trunk)
}

func (s *Settings) checkTrunk(t *table, trunk Trunk) {
	for _, other := range s.Trunks {
		if other.Name == trunk.Name {
			t.fault("name", fmt.Sprintf("two trunks are named %q; give this one another name", trunk.Name))
		}
		if other.OPC == trunk.OPC && other.DPC == trunk.DPC && other.FirstCIC <= trunk.LastCIC && trunk.FirstCIC <= other.LastCIC {
			t.fault("cics", fmt.Sprintf("trunk %q has CICs %d-%d to the same exchange; write a range outside those", other.Name, other.FirstCIC, other.LastCIC))
		}
	}
}
