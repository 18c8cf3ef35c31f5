package trunk

import (
	"encoding/binary"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/csf"
	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
)

func (t *Trunk) attach() {
	t.group = csf.NewGroup(t.groupConfig())
	t.route = t.LinkSet.Attach(linkset.User{
		Transport: t.Transport, Service: m3ua.ServiceBICC, Owns: t.owns, Available: t.setActive, Receive: t.group.Receive, Busy: t.group.InUse,
	})
}

// owns reports whether a message is for one of the trunk's CICs.
func (t *Trunk) owns(message []byte) bool {
	return len(message) >= 4 && t.group.Owns(bicc.CIC(binary.LittleEndian.Uint32(message)))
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
	t.route.Send(uint32(cic), message) // if the last link has just failed, setActive is on its way
}
