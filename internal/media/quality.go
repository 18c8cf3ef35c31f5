package media

import (
	"math"
	"time"
)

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
