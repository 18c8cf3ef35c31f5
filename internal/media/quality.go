package media

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/pion/rtcp"
)

// The engine ends RTCP on each leg. Its reports describe the stream that it
// really sends there, which the far sender's would not.

// reportInterval is varied by half either way (RFC 3550 6.3.1).
const reportInterval = 5 * time.Second

// Quality is how one termination's audio has fared.
type Quality struct {
	// Codec is the one that the peer is sent.
	Codec Codec
	// Sent, Received and Lost count RTP packets, and Reports the RTCP packets received.
	Sent, Received, Lost, Reports uint64
	Jitter                        time.Duration
	// RoundTrip and PeerLost come from the peer's reports, and are 0 until there is one.
	RoundTrip time.Duration
	PeerLost  uint64
	// MOS estimates how the received audio sounded, from 1 to 4.5. It is 0 if there was none.
	MOS float64
	// Offloaded says that the kernel is relaying the peer's audio now.
	Offloaded bool
}

// Quality may be called after [Termination.Subtract] too.
func (t *Termination) Quality() Quality {
	w := t.lock()
	defer w.unlock()
	t.catchUp()
	q := Quality{
		Codec: t.voice.Codec, Sent: t.out.packets, Received: t.in.packets, Lost: t.in.lostBefore + t.in.lost(), Reports: t.reports.received,
		Jitter: time.Duration(t.in.jitter * float64(time.Second)), RoundTrip: t.reports.roundTrip, PeerLost: t.reports.peerLost,
		Offloaded: t.speaking.running(),
	}
	if q.Received > 0 {
		q.MOS = q.estimate()
	}
	return q
}

// impairments are each codec's own, and its robustness against loss (ITU-T G.113). Others count as G.711 with concealment.
var impairments = map[Codec][2]float64{G729: {11, 19}, G726At32: {7, 25}, G726At24: {25, 25}, G726At16: {50, 25}, AMR: {5, 10}, ILBC: {11, 32}}

// estimate is the E-model of ITU-T G.107, with its defaults for all that we cannot see.
func (q Quality) estimate() float64 {
	codec, known := impairments[q.Codec]
	if !known {
		codec = [2]float64{0, 25.1}
	}
	loss := 100 * float64(q.Lost) / float64(q.Lost+q.Received)
	delay := float64((q.RoundTrip/2 + 2*q.Jitter + defaultPtime).Milliseconds())
	r := 93.2 - 0.024*delay - 0.11*max(delay-177.3, 0) - codec[0] - (95-codec[0])*loss/(loss+codec[1])
	r = max(r, 0)
	return math.Round(100*max(1+0.035*r+r*(r-60)*(100-r)*7e-6, 1)) / 100
}

// A receiver keeps the figures of RFC 3550 A.1, A.3 and A.8 for the peer's present source.
type receiver struct {
	packets, lostBefore uint64

	ssrc                  uint32
	first, highest, count uint32 // sequence numbers, extended
	jitter                float64
	timestamp             uint32
	arrived               time.Duration
}

func (r *receiver) lost() uint64 {
	if r.count == 0 {
		return 0
	}
	return uint64(max(int64(r.highest-r.first+1)-int64(r.count), 0))
}

func (r *receiver) note(p *packet, f *Format, framed bool, now time.Duration) {
	step := int16(p.sequence - uint16(r.highest))
	if r.count == 0 || uint32(p.source) != r.ssrc || step > maxDropout || step < -maxMisorder {
		r.lostBefore += r.lost()
		r.ssrc, r.first, r.highest, r.count, r.arrived, step = uint32(p.source), uint32(p.sequence), uint32(p.sequence), 0, 0, 0
	}
	r.packets, r.count, r.highest = r.packets+1, r.count+1, r.highest+uint32(max(step, 0))
	if f.Codec == TelephoneEvent { // its timestamps stand still
		return
	}
	rate := f.clockRate()
	if framed {
		rate = nbClockRate
	}
	if r.arrived != 0 {
		difference := (now - r.arrived).Seconds() - float64(int32(p.timestamp-r.timestamp))/float64(rate)
		r.jitter += (min(math.Abs(difference), 1) - r.jitter) / 16
	}
	r.timestamp, r.arrived = p.timestamp, now
}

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
