package bridge

import (
	"github.com/tandemgw/tandem/bridge/internal/mgc"
	"github.com/tandemgw/tandem/bridge/internal/trunk"
	"github.com/tandemgw/tandem/internal/linkset"
	"github.com/tandemgw/tandem/internal/settings"
)

// A Link is a signalling link as the admin API shows it.
type Link = linkset.Status

// Links returns every link, in the order of the settings.
func (g *Gateway) Links() (links []Link) {
	g.loop.Do(func() { links = g.links.Status() })
	return links
}

// A MediaGateway is a BIWF as the admin API shows it.
type MediaGateway = mgc.Status

// MediaGateways returns every BIWF that we control, in the order of the settings.
func (g *Gateway) MediaGateways() (all []MediaGateway) {
	g.loop.Do(func() { all = g.mediaGateways() })
	return all
}

func (g *Gateway) mediaGateways() []MediaGateway {
	if g.controller == nil {
		return []MediaGateway{}
	}
	return g.controller.Status()
}

func (g *Gateway) addTrunks(s *settings.Settings) {
	for i := range s.Trunks {
		g.trunks = append(g.trunks, trunk.New(trunk.Config{
			Trunk: &s.Trunks[i], Loop: g.loop, Log: g.log, Switch: g.sw, Signalling: trunk.Signalling{LinkSet: g.links},
		}))
	}
}
