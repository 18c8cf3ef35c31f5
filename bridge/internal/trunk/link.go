package trunk

import (
	"encoding/binary"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/linkset"
)

// Signalling is how a trunk reaches its exchange.
type Signalling struct{ LinkSet *linkset.Set }

type link struct{ route *linkset.Route }

func (l *link) dropped() uint64 { return l.route.Dropped() }

func (t *Trunk) startLink() {
	t.link.route = t.LinkSet.Attach(linkset.User{
		Transport: t.Transport, Service: m3ua.ServiceBICC, Owns: t.owns, Available: t.setActive, Receive: t.group.Receive,
	})
}

// owns reports whether a message is for one of the trunk's CICs.
func (t *Trunk) owns(message []byte) bool {
	if len(message) < 4 {
		return false
	}
	cic := bicc.CIC(binary.LittleEndian.Uint32(message))
	return t.FirstCIC <= cic && cic <= t.LastCIC
}

func (t *Trunk) setActive(active bool) {
	if active {
		t.Log.Info("trunk is up")
	} else {
		t.Log.Warn("trunk is down")
	}
	t.group.SetAvailable(active)
}

func (t *Trunk) send(cic bicc.CIC, message []byte) {
	t.link.route.Send(uint32(cic), message) // if the last link has just failed, setActive is on its way
}
