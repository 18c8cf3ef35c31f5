package media

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/pion/rtcp"
)

// The engine ends RTCP on each leg. Its reports describe the stream that it
// really sends there, which the far sender's would not.

// reportInterval is varied by half either way (RFC 3550 6.3.1).
const reportInterval = 5 * time.Second

// A reporter is what one termination remembers between reports.
type reporter struct {
	due       time.Duration
	sent      bool
	received  uint64
	roundTrip time.Duration
	peerLost  uint64

	lastSR   uint32 // the middle of the peer's NTP time
	lastSRAt time.Duration
	// At our last report.
	packets, lost, out uint64
}

var (
	// ntpOrigin is the NTP time at which the workers' clock was 0.
	ntpOrigin = epoch.Sub(time.Unix(0, 0)) + 2208988800*time.Second
	cname     = fmt.Sprintf("%016x", rand.Uint64()) // RFC 7022
)

func ntp(d time.Duration) uint64 {
	return uint64(d/time.Second)<<32 | uint64(d%time.Second)<<32/uint64(time.Second)
}

func middle(ntp uint64) uint32 { return uint32(ntp >> 16) }

func (t *Termination) reportIfDue(w *worker) {
	r := &t.reports
	if t.in.packets+t.out.packets == 0 || t.stream.UDPTL || w.now < r.due {
		return
	}
	if r.due != 0 {
		t.report(w)
	}
	if r.due = w.now + reportInterval/2 + rand.N(reportInterval); !r.sent {
		r.due = w.now + time.Second
	}
}

func (t *Termination) sayGoodbye() {
	if t.reports.sent && t.web == nil && !t.stream.UDPTL {
		t.report(t.worker.Load(), &rtcp.Goodbye{Sources: []uint32{t.out.ssrc}})
	}
}

func (t *Termination) report(w *worker, more ...rtcp.Packet) {
	t.catchUp()
	r, in, out := &t.reports, &t.in, &t.out
	var blocks []rtcp.ReceptionReport
	if lost := in.lostBefore + in.lost(); in.packets > r.packets {
		newlyLost := lost - min(r.lost, lost)
		block := rtcp.ReceptionReport{
			SSRC: in.ssrc, FractionLost: uint8(256 * newlyLost / (newlyLost + in.packets - r.packets)), TotalLost: uint32(min(in.lost(), 1<<23-1)),
			LastSequenceNumber: in.highest, Jitter: uint32(in.jitter * float64(max(out.clockRate, t.voice.clockRate()))), LastSenderReport: r.lastSR,
		}
		if r.lastSR != 0 {
			block.Delay = middle(ntp(w.now - r.lastSRAt))
		}
		blocks, r.packets, r.lost = append(blocks, block), in.packets, lost
	}
	var first rtcp.Packet = &rtcp.ReceiverReport{SSRC: out.ssrc, Reports: blocks}
	if out.packets > r.out {
		first = &rtcp.SenderReport{
			SSRC: out.ssrc, NTPTime: ntp(ntpOrigin + w.now), RTPTime: out.clock(w.now), PacketCount: uint32(out.packets), OctetCount: uint32(out.octets), Reports: blocks,
		}
	}
	r.sent, r.out = true, out.packets
	compound := append([]rtcp.Packet{first, rtcp.NewCNAMESourceDescription(out.ssrc, cname)}, more...)
	if t.web != nil {
		go t.web.writeRTCP(compound)
		return
	}
	data, err := rtcp.Marshal(compound)
	data, sealed := t.crypto.seal(data, true)
	switch {
	case err != nil || !sealed:
	case t.stream.RTCP == t.stream.Remote:
		t.transmit(w, t.ports.rtp, &t.rtp, data)
	default:
		t.transmit(w, t.ports.rtcp, &t.rtcp, data)
	}
}

// receiveRTCP reports whether data was RTCP.
func (t *Termination) receiveRTCP(w *worker, data []byte) bool {
	packets, err := rtcp.Unmarshal(data)
	if err != nil {
		w.stats.Malformed++
		return false
	}
	r := &t.reports
	r.received++
	for _, p := range packets {
		var blocks []rtcp.ReceptionReport
		switch p := p.(type) {
		case *rtcp.SenderReport:
			blocks, r.lastSR, r.lastSRAt = p.Reports, middle(p.NTPTime), w.now
		case *rtcp.ReceiverReport:
			blocks = p.Reports
		}
		for _, b := range blocks {
			if b.SSRC != t.out.ssrc {
				continue
			}
			r.peerLost = uint64(max(int32(b.TotalLost<<8)>>8, 0)) // it has 24 bits and a sign
			if trip := int32(middle(ntp(ntpOrigin+w.now)) - b.LastSenderReport - b.Delay); b.LastSenderReport != 0 && trip >= 0 {
				r.roundTrip = time.Duration(trip) * time.Second >> 16
			}
		}
	}
	return true
}
