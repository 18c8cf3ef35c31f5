package media

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/media/offload"
)

// A stream that needs only new headers is offered to the kernel after each packet that a
// worker has relayed. Whoever then needs its numbering, or changes its rule, recalls it first.

// Offload has the kernel relay, in eBPF, the streams that need only new headers.
// It needs Linux 6.6, CAP_BPF and CAP_NET_ADMIN. If it fails, the error says what
// is missing, and the engine works on as before. Call it once, before any termination is opened.
//
// With a locker, those streams outlive a crash or [Termination.Detach] by up to
// 30 s, and [Context.Resume] takes them up with no break. locker may be nil.
func (e *Engine) Offload(locker offload.Locker) error {
	return e.offload(offload.Config{Locker: locker})
}

func (e *Engine) offload(cfg offload.Config) error {
	cfg.Addrs, cfg.FirstPort, cfg.LastPort, cfg.DSCP, cfg.MaxPacket = e.cfg.Addrs, e.cfg.FirstPort, e.cfg.LastPort, e.cfg.DSCP, maxPacket
	table, err := offload.Open(cfg)
	e.kernel.Store(table)
	return err
}

// DropUnresumed stops the streams that the last process left in the kernel, and that have not been resumed.
func (e *Engine) DropUnresumed() {
	if table := e.kernel.Load(); table != nil {
		table.DropUnclaimed()
	}
}

// A kernelStream is one direction of a call that the kernel has been given. Its methods do nothing if it is nil.
type kernelStream struct {
	slot              offload.Slot
	speaker, listener *Termination
}

// isPlain reports whether a termination's packets are RTP with audio and no more.
func (t *Termination) isPlain() bool {
	return t.stream.SRTP == nil && t.web == nil && t.nb == nil && !t.stream.UDPTL
}

// passesUntouched reports whether the payloads of a format go to one listener as they are, and are not looked into.
func (t *Termination) passesUntouched(format int) bool {
	if len(t.rules) != 1 {
		return false
	}
	r, codec := &t.rules[0], t.stream.Receive[format].Codec
	a, searched := &r.actions[format], t.detects && (codec.isG711() || codec == G722)
	return a.kind == pass && a.convert == nil && !searched && r.cutter.source == 0 && a.out.ClockRate == r.to.out.clockRate
}

// kernelRule reports false unless the kernel can go on from the termination's last packet, which came from source.
func (t *Termination) kernelRule(source netip.AddrPort) (_ offload.Rule, ok bool) {
	if len(t.rules) != 1 {
		return offload.Rule{}, false
	}
	to := t.rules[0].to
	out := &to.out
	if !t.isPlain() || !to.isPlain() || !t.rtp.admits(source) || !to.rtp.known() || to.occupied() || out.resync || out.source != peerSource(t.in.ssrc) {
		return offload.Rule{}, false
	}
	rule := offload.Rule{
		Source: offload.EndpointOf(source), SourceSSRC: t.in.ssrc,
		From: offload.EndpointOf(to.Local()), To: offload.EndpointOf(to.rtp.destination.addrPort()),
		SSRC: out.ssrc, SequenceOffset: out.sequenceOffset, TimestampOffset: out.timestampOffset, ClockRate: uint32(out.clockRate),
	}
	formats := rule.Formats[:0]
	for i, in := range t.stream.Receive {
		shadowed := slices.ContainsFunc(t.stream.Receive[:i], func(f Format) bool { return f.PayloadType == in.PayloadType })
		if a := &t.rules[0].actions[i]; t.passesUntouched(i) && !shadowed && len(formats) < cap(formats) {
			formats = append(formats, offload.Format{In: in.PayloadType, Out: a.out.PayloadType, Size: uint16(a.size), Unit: uint16(max(a.out.unit, 1))})
		}
	}
	return rule, len(formats) > 0
}

// offer gives the kernel the stream, if it could have relayed the packet that has just come.
func (t *Termination) offer(w *worker, header []byte, source netip.AddrPort, format int) {
	if t.context == nil {
		return
	}
	table := t.context.engine.kernel.Load()
	if table == nil || header[0] != rtpVersion<<6 || !t.passesUntouched(format) {
		return
	}
	rule, ok := t.kernelRule(source)
	if !ok {
		return
	}
	to := t.rules[0].to
	in, out := &t.in, &to.out
	progress := offload.Progress{
		Received: in.packets, LostBefore: in.lostBefore, First: in.first, Highest: in.highest, Count: in.count,
		SourceTimestamp: in.timestamp, Arrived: in.arrived + clockOffset, Jitter: time.Duration(in.jitter * float64(time.Second)),
		Sent: out.packets, Octets: out.octets, Sequence: out.sequence, Timestamp: out.timestamp, Lasts: out.lasts, At: out.at + clockOffset,
	}
	if slot, ok := table.Slot(t.Local()); ok && slot.Start(&rule, &progress, w.now+clockOffset) {
		t.link(slot, to)
	}
}

func (t *Termination) link(slot offload.Slot, listener *Termination) *kernelStream {
	t.kernelRoom = kernelStream{slot, t, listener}
	t.speaking, listener.hearing = &t.kernelRoom, &t.kernelRoom
	return t.speaking
}

// catchUp brings both terminations' figures up to date.
func (k *kernelStream) catchUp() {
	if k == nil {
		return
	}
	p, stats := k.slot.Progress(), &k.speaker.worker.Load().stats
	if relayed := p.Sent - k.listener.out.packets; relayed > 0 {
		stats.Sent, stats.Offloaded = stats.Sent+relayed, stats.Offloaded+relayed
		k.take(p)
	}
}

func (k *kernelStream) take(p offload.Progress) {
	in, out := &k.speaker.in, &k.listener.out
	in.packets, in.lostBefore, in.first, in.highest, in.count = p.Received, p.LostBefore, p.First, p.Highest, p.Count
	in.timestamp, in.arrived, in.jitter = p.SourceTimestamp, p.Arrived-clockOffset, p.Jitter.Seconds()
	out.packets, out.octets, out.sequence, out.timestamp, out.lasts, out.at = p.Sent, p.Octets, p.Sequence, p.Timestamp, p.Lasts, p.At-clockOffset
	out.used, out.skipped = math.MaxUint64, 0 // the kernel does not note which numbers it has missed
}

// recall takes the stream back, exactly where the kernel has left off.
func (k *kernelStream) recall() {
	if k != nil {
		k.slot.Stop()
		k.abandon()
	}
}

// abandon forgets the stream. Unless it has been stopped, it goes on until its lease ends.
func (k *kernelStream) abandon() {
	if k != nil {
		k.catchUp()
		k.speaker.speaking, k.listener.hearing = nil, nil
	}
}

// renew keeps the stream in the kernel, unless its routes have changed.
func (k *kernelStream) renew(now time.Duration) {
	if k.catchUp(); k != nil && !k.slot.Renew(now+clockOffset) {
		k.recall()
	}
}

func (k *kernelStream) running() bool { return k != nil && k.slot.Running() }

// catchUp is for whoever reads the termination's figures.
func (t *Termination) catchUp() {
	t.speaking.catchUp()
	t.hearing.catchUp()
}

// adopt takes up the streams between its members that the last process left in
// the kernel. They are further on than any [Position].
func (c *Context) adopt() {
	table := c.engine.kernel.Load()
	if table == nil {
		return
	}
	for _, t := range c.members {
		if len(t.rules) != 1 || !t.isPlain() || !t.rules[0].to.isPlain() {
			continue
		}
		to := t.rules[0].to
		slot, ok := table.Claim(t.Local(), to.Local(), to.out.ssrc)
		if !ok {
			continue
		}
		k, was := t.link(slot, to), slot.Rule()
		k.take(slot.Progress())
		to.loop = loopGuard{} // its count of packets has leapt
		t.in.ssrc, to.out.source, to.out.resync = was.SourceSSRC, peerSource(was.SourceSSRC), false
		to.out.sequenceOffset, to.out.timestampOffset, to.out.clockRate = was.SequenceOffset, was.TimestampOffset, int(was.ClockRate)
		source := was.Source.AddrPort()
		if t.rtp.admits(source) {
			t.rtp.lock(source)
		}
		if latched := was.To.AddrPort(); latched != to.rtp.remote && to.rtp.admits(latched) {
			to.rtp.lock(latched)
		}
		if rule, _ := t.kernelRule(source); rule != was { // the call may have changed since it was last saved
			k.recall()
		}
	}
}
