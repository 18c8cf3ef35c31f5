package settings

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
)

// Controller is the [controller] section, with the [[gateway]] sections.
type Controller struct {
	H248
	Gateways []Gateway
	// KeepAlive is how often each gateway is audited.
	KeepAlive time.Duration
	// Interfaces are the relay's, towards the gateways.
	Interfaces []Interface
}

// A Gateway is a BIWF that we drive.
type Gateway struct {
	Name string
	// Address has the port 0 if any will do. On M3UA there is DPC instead.
	Address netip.AddrPort
	DPC     m3ua.PointCode
	// Direct lets SIP peers send their audio to it.
	Direct bool
}

// readController needs the links, and comes before the trunks.
func (s *Settings) readController(root *table) {
	t, gateways := root.section("controller"), root.sections("gateway")
	switch {
	case t == nil && gateways != nil:
		root.fault("gateway", `gateways need a controller; add a [controller] section with, for example, listen = "192.0.2.1:2944"`)
		return
	case t == nil:
		return
	case gateways == nil:
		root.fault("controller", `it has nothing to control; add a [[gateway]] section with a name and, for example, address = "192.0.2.10:2944"`)
	}
	c := &Controller{
		H248:       s.readH248(t),
		KeepAlive:  optional(t, "keep_alive", `"2s"`, 2*time.Second, atLeast(100*time.Millisecond)),
		Interfaces: s.readInterfaces(t, "media", "media_advertise"),
	}
	t.finish()
	for _, t := range gateways {
		c.readGateway(t)
		t.finish()
	}
	s.Controller = c
}

func (c *Controller) readGateway(t *table) {
	faults := len(t.doc.faults)
	g := Gateway{Name: required(t, "name", `"biwf1"`, text), DPC: c.readDPC(t), Direct: optional(t, "direct", "false", true, flag)}
	if c.Transport == OverM3UA {
		refuse(t, "is not for M3UA; remove it, and write the gateway's dpc", "address")
	} else {
		g.Address = required(t, "address", `"192.0.2.10:2944"`, func(s string) (netip.AddrPort, error) {
			if addr, err := ownAddress(s); err == nil {
				return netip.AddrPortFrom(addr, 0), nil
			}
			return listenAddress(s)
		})
	}
	for _, other := range c.Gateways {
		anyPort := g.Address.Port() == 0 || other.Address.Port() == 0
		switch {
		case len(t.doc.faults) > faults:
		case other.Name == g.Name:
			t.fault("name", fmt.Sprintf("two gateways are named %q; give this one another name", g.Name))
		case other.DPC == g.DPC && other.Address.Addr() == g.Address.Addr() && (anyPort || other.Address == g.Address):
			t.fault("name", fmt.Sprintf("it cannot be told from gateway %q; give each its own address and port, or dpc", other.Name))
		}
	}
	c.Gateways = append(c.Gateways, g)
}

// readGateways returns those of a trunk: all of them, unless it names its own.
func (s *Settings) readGateways(t *table) []string {
	var all []string
	if s.Controller != nil {
		for _, g := range s.Controller.Gateways {
			all = append(all, g.Name)
		}
	}
	named := list(t, "gateways", `["biwf1", "biwf2"]`, func(name string) (string, error) {
		if !slices.Contains(all, name) {
			return "", fmt.Errorf("no gateway is named %q", name)
		}
		return name, nil
	})
	if named == nil {
		return all
	}
	return named
}
