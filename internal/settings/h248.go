package settings

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/h248/transaction"
)

// An H248Transport is what carries H.248.
type H248Transport string

// The transports.
const (
	OverUDP  H248Transport = "udp"
	OverTCP  H248Transport = "tcp"
	OverSCTP H248Transport = "sctp"
	OverM3UA H248Transport = "m3ua"
)

// H248 is our own end of H.248, as a gateway or as a controller.
type H248 struct {
	Transport H248Transport
	// Listen is our address, but on M3UA, which has OPC and the names of its Links.
	Listen netip.AddrPort
	Links  []string
	OPC    m3ua.PointCode

	Encoding h248.Encoding
	MID      h248.MID
	Timers   transaction.Timers

	section *table
}

// Unusable reports that Listen cannot be opened.
func (h *H248) Unusable(err error) error { return h.section.unusable("listen", err) }

// NoSCTP reports why the transport cannot be SCTP.
func (h *H248) NoSCTP(err error) error {
	return Faults{{h.section.doc.path, h.section.line("transport"), fmt.Sprintf(`%v; load it with modprobe sctp, or write transport = "tcp" if the peer can do that`, err)}}
}

// readH248 reads the keys that a gateway and a controller share. The links must have been read.
func (s *Settings) readH248(t *table) H248 {
	const shortest = 10 * time.Millisecond
	usual := transaction.Timers{}.WithDefaults()
	h := H248{
		section:   t,
		Transport: optional(t, "transport", `"udp"`, OverUDP, oneOf(OverUDP, OverTCP, OverSCTP, OverM3UA)),
		Encoding:  h248.Encoding(optional(t, "encoding", `"text"`, 0, position(int(h248.Text), "text", "compact", "binary"))),
		MID:       optional(t, "mid", `"<mg1.example.net>:2944"`, "", h248.ParseMID),
		Timers: transaction.Timers{
			Retransmit:    optional(t, "retransmit", `"200ms"`, usual.Retransmit, atLeast(shortest)),
			GiveUp:        optional(t, "give_up", `"20s"`, usual.GiveUp, atLeast(time.Second)),
			Execution:     optional(t, "execution_time", `"1s"`, usual.Execution, atLeast(shortest)),
			PeerExecution: optional(t, "peer_execution_time", `"1.5s"`, usual.PeerExecution, atLeast(shortest)),
			PendingLimit:  int(optional(t, "pending_limit", "6", int64(usual.PendingLimit), between(1, 100))),
		}.WithDefaults(),
	}
	if h.Timers.Retransmit >= h.Timers.GiveUp {
		t.fault("retransmit", "no request would ever be repeated; write a time below that of give_up")
	}
	if h.Transport == OverM3UA {
		s.readH248Route(&h)
		return h
	}
	h.Listen = required(t, "listen", `"192.0.2.1:2944"`, listenAddress)
	refuse(t, `belongs to M3UA; remove it, or write transport = "m3ua"`, "links", "opc")
	if h.MID == "" {
		if h.MID = h248.MIDFrom(h.Listen); h.Listen.Addr().IsUnspecified() {
			t.fault("listen", `peers know us by one address; listen on one, or add, for example, mid = "[192.0.2.1]:2944"`)
		}
	}
	return h
}

func (s *Settings) readH248Route(h *H248) {
	t := h.section
	refuse(t, "belongs to each [[link]] on M3UA; move it there", "listen")
	h.Links, h.OPC = list(t, "links", `["stp-a", "stp-b"]`, text), pointCode(t, "opc", "100")
	var network uint8
	for _, i := range s.namedLinks(t, h.Links) {
		if network = s.Links[i].Network; s.Links[i].Raw {
			t.fault("links", fmt.Sprintf(`link %q carries only BICC; write protocol = "m3ua" there`, s.Links[i].Name))
		}
	}
	if h.MID == "" { // H.248.1 A.2: the point code, and then the two bits of the network indicator
		const largestITU = 1<<14 - 1
		digits := 4
		if h.OPC > largestITU {
			digits = 8
		}
		h.MID = h248.MID(fmt.Sprintf("MTP{%0*x}", digits, uint32(h.OPC)<<2|uint32(network)))
	}
}

// readDPC reads a peer's point code from its section, which may be our own. It is 0 but on M3UA.
func (h *H248) readDPC(t *table) m3ua.PointCode {
	if h.Transport != OverM3UA {
		refuse(t, `belongs to M3UA; remove it, or write transport = "m3ua"`, "dpc")
		return 0
	}
	faults := len(t.doc.faults)
	dpc := pointCode(t, "dpc", "200")
	if dpc == h.OPC && len(t.doc.faults) == faults {
		t.fault("dpc", "opc and dpc are the same; write our point code as opc and the peer's as dpc")
	}
	return dpc
}
