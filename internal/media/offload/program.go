//go:build linux

package offload

import (
	"time"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// The verdicts of a TCX program. With next, the packet goes on as if there were none.
const (
	verdictNext = -1
	verdictDrop = 2
)

const (
	// A sequence number further back or ahead than these has started afresh (RFC 3550 A.1).
	maxMisorder = 100
	maxDropout  = 3000

	rtpPlain  = 0x80 // version 2, with no padding, extension or CSRC
	markerBit = 0x80
	hopLimit  = 64
)

// A frame is the program's stack. It works on copies of the headers, because a program
// that writes to packets directly makes the kernel unshare every packet on the interface.
type frame struct {
	got, put                  [64]byte
	hop                       hop
	key                       uint32
	payload                   uint32 // its length
	addrsChange, othersChange uint32 // to the UDP checksum
}

// A relay writes the program for one family.
type relay struct {
	*assembler
	*Config
	family
	slots    int // the map's descriptor
	got, put headers
	// These leave the packet alone. notOurs is for before its slot is locked, and
	// aside for after. odd is for a packet that belongs to the stream, and so has a place in its order.
	notOurs, aside, odd label
}

// program returns the whole program.
func (cfg *Config) program(slots int) asm.Instructions {
	a := &assembler{}
	notOurs := a.newLabel()
	a.opReg(rSKB, asm.Mov, r1)
	a.want(at(&skb.packetType), unix.PACKET_HOST, notOurs)
	a.want(at(&skb.tagged), 0, notOurs) // it comes again on its VLAN's own interface
	a.want(at(&skb.segmentSize), 0, notOurs)
	for _, f := range []family{ipv4, ipv6} {
		if !cfg.has(f) {
			continue
		}
		a.block(func(otherFamily label) {
			a.want(at(&skb.protocol), asLoaded(byte(f.etherType>>8), byte(f.etherType)), otherFamily)
			r := relay{a, cfg, f, slots, f.headers(at(&stack.got)), f.headers(at(&stack.put)), notOurs, a.newLabel(), a.newLabel()}
			r.write()
		})
	}
	a.mark(notOurs)
	a.exit(verdictNext)
	return a.code
}

func (r relay) write() {
	r.readHeaders()
	r.lockSlot()
	pause := r.newLabel()
	r.checkSource()
	r.checkTurn(pause)
	r.checkFormat()
	r.checkNumbers()
	r.noteReceived()
	r.stamp()
	r.address()
	r.op(rState, asm.Mov, running)
	r.unlockSlot()
	r.rewrite()
	r.redirect()

	r.mark(r.odd)
	r.unlessListening(r.aside) // or one key would silence the call until the plugin is back
	r.mark(pause)
	r.op(rState, asm.Mov, paused)
	r.mark(r.aside)
	r.unlockSlot()
	r.jump(r.notOurs)
}

// readHeaders takes only a whole UDP datagram, with no IP option, that is long enough to be RTP.
func (r relay) readHeaders() {
	got := r.got
	r.clear(got.all) // the verifier wants that of a process without CAP_PERFMON
	r.call(asm.FnSkbLoadBytes, register(rSKB), number(ethernetSize), addressOf(got.all), number(got.all.length))
	r.jumpIf(r0, asm.JNE, 0, r.notOurs)
	r.want(got.protocol, unix.IPPROTO_UDP, r.notOurs)
	r.loadNet(r2, got.ipLength)
	if r.family == ipv4 {
		const moreFragmentsAndOffset = 0x3fff
		r.want(got.ip.part(0, 1), 0x45, r.notOurs)
		r.loadNet(r0, got.ip.part(6, 2))
		r.jumpIf(r0, asm.JSet, moreFragmentsAndOffset, r.notOurs)
		r.op(r1, asm.Mov, 0)
		r.sum(r1, got.ip)
		r.fold(r1)
		r.jumpIf(r1, asm.JNE, 0xffff, r.notOurs)
		r.op(r2, asm.Sub, int32(r.ipSize))
	} else {
		r.load(r0, got.ip.part(0, 1))
		r.op(r0, asm.RSh, 4)
		r.jumpIf(r0, asm.JNE, 6, r.notOurs)
		r.load(r0, got.checksum)
		r.jumpIf(r0, asm.JEq, 0, r.notOurs) // RFC 8200 8.1
	}
	r.loadNet(r1, got.udpLength)
	r.jumpIfReg(r1, asm.JNE, r2, r.notOurs)
	r.jumpIf(r1, asm.JLT, udpSize+rtpSize, r.notOurs)
	r.op(r2, asm.Add, int32(ethernetSize+r.ipSize))
	r.load(r0, at(&skb.length))
	r.jumpIfReg(r2, asm.JGT, r0, r.notOurs)
	r.op(r1, asm.Sub, udpSize+rtpSize)
	r.store(at(&stack.payload), r1)
}

// lockSlot finds the slot of the packet's destination, as [Config.index] does.
func (r relay) lockSlot() {
	r.loadNet(r1, r.got.destinationPort)
	r.op(r1, asm.Sub, int32(r.firstPort()))
	r.jumpIf(r1, asm.JSet, 1, r.notOurs)
	r.op(r1, asm.RSh, 1)
	r.jumpIf(r1, asm.JGE, int32(r.ports()), r.notOurs)
	r.block(func(found label) {
		for i, addr := range r.Addrs {
			if familyOf(addr) != r.family {
				continue
			}
			r.block(func(other label) {
				for n, word := range r.got.destination.words() {
					r.want(word, asLoaded(addr.AsSlice()[4*n:][:4]...), other)
				}
				r.op(r1, asm.Add, int32(i*r.ports()))
				r.jump(found)
			})
		}
		r.jump(r.notOurs)
	})
	r.store(at(&stack.key), r1)
	r.call(asm.FnMapLookupElem, mapOf(r.slots), addressOf(at(&stack.key)))
	r.jumpIf(r0, asm.JEq, 0, r.notOurs)
	r.opReg(rSlot, asm.Mov, r0)

	r.op(rState, asm.Mov, busy)
	r.swap(at(&this.state), asm.FetchOr, rState)
	r.jumpIf(rState, asm.JSet, busy, r.notOurs) // another processor is in the slot
}

func (r relay) unlockSlot() { r.swap(at(&this.state), asm.Xchg, rState) }

// checkSource takes only RTP from the peer, while the rule holds.
func (r relay) checkSource() {
	r.jumpIf(rState, asm.JEq, off, r.aside)
	r.wantSame(r.got.source, r.addr(&this.rule.Source), r.aside)
	r.wantSame(r.got.sourcePort, at(&this.rule.Source.port), r.aside)
	r.wantSame(at(&skb.ifindex), at(&this.path.ingress), r.aside) // the kernel's reverse path filter comes after us
	r.load(r0, r.got.flags)
	r.op(r0, asm.RSh, 6)
	r.jumpIf(r0, asm.JNE, 2, r.aside)
	r.load(r0, r.got.payloadType)
	r.op(r0, asm.Sub, 192)
	r.jumpIf(r0, asm.JLE, 223-192, r.aside) // RTCP (RFC 5761 4)

	if r.Clock == nil {
		r.call(asm.FnKtimeGetNs)
		r.opReg(rNow, asm.Mov, r0)
	} else {
		r.emit(asm.LoadMapValue(r0, r.Clock.FD(), 0), asm.LoadMem(rNow, r0, 0, asm.DWord))
	}
	r.load(r0, at(&this.expires))
	r.jumpIfReg(rNow, asm.JGT, r0, r.aside)
}

// checkTurn lets no packet overtake one that waits for userspace.
func (r relay) checkTurn(pause label) {
	r.block(func(inTurn label) {
		r.jumpIf(rState, asm.JEq, running, inTurn)
		r.block(func(inDoubt label) {
			r.jumpIf(rState, asm.JEq, paused, inDoubt)
			r.stepIn(r1)
			r.jumpIf(r1, asm.JEq, 1, inTurn)
		})
		r.unlessListening(inTurn)
		r.jump(pause)
	})
}

// unlessListening jumps if the port has no socket, as when the plugin has died.
func (r relay) unlessListening(to label) {
	const thisNamespace = -1
	r.call(asm.FnSkLookupUdp, register(rSKB), addressOf(r.got.tuple), number(r.got.tuple.length), number(thisNamespace), number(0))
	r.jumpIf(r0, asm.JEq, 0, to)
	r.call(asm.FnSkRelease, register(r0))
}

// checkFormat takes only a payload that can go on as it is, and gives it its new type.
func (r relay) checkFormat() {
	r.want(r.got.flags, rtpPlain, r.odd)
	r.load(r2, at(&stack.payload))
	r.load(r0, at(&this.path.longest))
	r.jumpIfReg(r2, asm.JGT, r0, r.odd)
	r.load(r1, r.got.payloadType)
	r.op(r1, asm.And, markerBit-1)
	r.block(func(found label) {
		for i := range this.rule.Formats {
			f := &this.rule.Formats[i]
			r.block(func(other label) {
				r.load(r0, at(&f.In))
				r.jumpIfReg(r0, asm.JNE, r1, other)
				r.load(r3, at(&f.Out))
				r.load(r4, at(&f.Size))
				r.load(r5, at(&f.Unit))
				r.jump(found)
			})
		}
		r.jump(r.odd)
	})
	r.jumpIf(r5, asm.JEq, 0, r.odd) // an unused entry, which looks like payload type 0
	r.block(func(fits label) {
		r.jumpIf(r4, asm.JEq, 0, fits)
		r.jumpIfReg(r4, asm.JEq, r2, fits)
		r.opReg(r2, asm.Mod, r5)
		r.jumpIf(r2, asm.JEq, 0, r.odd)
	})
	r.load(r0, r.got.payloadType)
	r.op(r0, asm.And, markerBit)
	r.opReg(r0, asm.Or, r3)
	r.set(r.put.flags, rtpPlain)
	r.store(r.put.payloadType, r0)
}

// stepIn sets a register to how far the packet is ahead of the highest received. It spoils r0.
func (r relay) stepIn(to asm.Register) {
	r.loadNet(to, r.got.sequence)
	r.opAt(to, asm.Sub, at(&this.progress.Highest))
	r.signed(to, 16)
}

// checkNumbers leaves it to userspace to find new offsets. It sets r4 to the
// packet's step in the stream that is received, and r5 to that in the one that is sent.
func (r relay) checkNumbers() {
	r.loadNet(r1, r.got.ssrc)
	r.load(r0, at(&this.rule.SourceSSRC))
	r.jumpIfReg(r1, asm.JNE, r0, r.odd)
	r.stepIn(r4)
	r.loadNet(r5, r.got.sequence)
	r.opAt(r5, asm.Add, at(&this.rule.SequenceOffset))
	r.opAt(r5, asm.Sub, at(&this.progress.Sequence))
	r.signed(r5, 16)
	for _, step := range []asm.Register{r4, r5} {
		r.jumpIf(step, asm.JSGT, maxDropout, r.odd)
		r.jumpIf(step, asm.JSLT, -maxMisorder, r.odd)
	}
}

// noteReceived is the twin of receiver.note in package media.
func (r relay) noteReceived() {
	p := &this.progress
	r.increment(at(&p.Received))
	r.increment(at(&p.Count))
	r.block(func(late label) {
		r.jumpIf(r4, asm.JSLE, 0, late)
		r.opAt(r4, asm.Add, at(&p.Highest))
		r.store(at(&p.Highest), r4)
	})

	r.loadNet(r1, r.got.timestamp)
	r.opReg(r2, asm.Mov, r1)
	r.opAt(r2, asm.Sub, at(&p.SourceTimestamp))
	r.store(at(&p.SourceTimestamp), r1)
	r.signed(r2, 32)
	r.opAt(r2, asm.Mul, at(&this.tick))
	r.op(r2, asm.ArSh, tickShift)
	r.opAt(r2, asm.Add, at(&p.Arrived))
	r.store(at(&p.Arrived), rNow)
	r.opReg(r2, asm.Sub, rNow) // how early it is
	r.block(func(early label) {
		r.jumpIf(r2, asm.JSGE, 0, early)
		r.op(r2, asm.Neg, 0)
	})
	r.atMost(r2, int32(time.Second))
	r.opAt(r2, asm.Sub, at(&p.Jitter))
	r.op(r2, asm.ArSh, 4)
	r.opAt(r2, asm.Add, at(&p.Jitter))
	r.store(at(&p.Jitter), r2)
}

// stamp is the twin of sequencer.stamp in package media.
func (r relay) stamp() {
	p, rule := &this.progress, &this.rule
	r.increment(at(&p.Sent))
	r.load(r1, at(&stack.payload))
	r.opAt(r1, asm.Add, at(&p.Octets))
	r.store(at(&p.Octets), r1)

	const sequence, timestamp, lasts = r1, r2, r3
	r.loadNet(sequence, r.got.sequence)
	r.opAt(sequence, asm.Add, at(&rule.SequenceOffset))
	r.loadNet(timestamp, r.got.timestamp)
	r.opAt(timestamp, asm.Add, at(&rule.TimestampOffset))
	r.block(func(end label) {
		r.jumpIf(r5, asm.JSLE, 0, end)
		r.store(at(&p.Sequence), sequence)
		r.opReg(lasts, asm.Mov, timestamp)
		r.load(r0, at(&p.Timestamp))
		r.emit(asm.Sub.Reg32(lasts, r0))
		r.jumpIf(lasts, asm.JEq, 0, end)
		r.store(at(&p.Timestamp), timestamp)
		r.store(at(&p.At), rNow)
		r.load(r0, r.got.payloadType)
		r.jumpIf(r0, asm.JSet, markerBit, end)
		r.store(at(&p.Lasts), lasts)
		r.load(r0, at(&rule.ClockRate))
		r.emit(asm.Div.Imm32(r0, 25))
		r.jumpIfReg(lasts, asm.JLE, r0, end)
		r.store(at(&p.Lasts), r0)
	})
	r.storeNet(r.put.sequence, sequence)
	r.storeNet(r.put.timestamp, timestamp)
	r.load(r1, at(&rule.SSRC))
	r.storeNet(r.put.ssrc, r1)
}

// address takes from the slot where the packet is to go.
func (r relay) address() {
	r.copy(r.put.source, r.addr(&this.rule.From))
	r.copy(r.put.destination, r.addr(&this.rule.To))
	r.copy(r.put.sourcePort, at(&this.rule.From.port))
	r.copy(r.put.destinationPort, at(&this.rule.To.port))
	r.copy(at(&stack.hop), at(&this.path.hop))
}

// rewrite gives the packet the headers that a socket would have, and mends its checksums.
func (r relay) rewrite() {
	got, put, class := r.got, r.put, r.DSCP<<2
	if r.family == ipv4 {
		const dontFragment = 0x40 // such a datagram needs no id (RFC 6864 4.1)
		r.set(put.ip.part(0, 4), asLoaded(0x45, class, 0, 0))
		r.set(put.ip.part(4, 4), asLoaded(0, 0, dontFragment, 0))
		r.set(put.ip.part(8, 4), asLoaded(hopLimit, unix.IPPROTO_UDP, 0, 0))
		r.copy(put.ipLength, got.ipLength)
		r.op(r1, asm.Mov, 0)
		r.sum(r1, put.ip)
		r.fold(r1)
		r.op(r1, asm.Xor, 0xffff)
		r.store(put.ip.part(10, 2), r1)
	} else {
		r.set(put.ip.part(0, 4), asLoaded(6<<4|class>>4, class<<4, 0, 0))
		r.set(put.ip.part(4, 4), asLoaded(0, 0, unix.IPPROTO_UDP, hopLimit))
		r.copy(put.ipLength, got.ipLength)
	}
	r.copy(put.udpLength, got.udpLength)
	r.copy(put.checksum, got.checksum)

	r.op(r1, asm.Mov, 0)
	r.change(r1, got.addrs, put.addrs)
	r.fold(r1)
	r.store(at(&stack.addrsChange), r1)
	r.op(r1, asm.Mov, 0)
	r.change(r1, got.ports, put.ports)
	r.change(r1, got.rtp, put.rtp)
	r.fold(r1)
	r.store(at(&stack.othersChange), r1)

	r.call(asm.FnSkbStoreBytes, register(rSKB), number(ethernetSize), addressOf(put.all), number(put.all.length), number(0))
	r.block(func(stored label) {
		r.jumpIf(r0, asm.JEq, 0, stored)
		r.exit(verdictDrop) // it is counted as sent, so userspace must not send it too
	})
	// A packet from this machine or a virtual one has only the sum of its addresses
	// so far, so the kernel has to be told the two changes apart.
	checksumAt := number(ethernetSize + put.checksum.offset - put.all.offset)
	r.call(asm.FnL4CsumReplace, register(rSKB), checksumAt, number(0), valueOf(at(&stack.addrsChange)), number(unix.BPF_F_MARK_MANGLED_0|unix.BPF_F_PSEUDO_HDR))
	r.call(asm.FnL4CsumReplace, register(rSKB), checksumAt, number(0), valueOf(at(&stack.othersChange)), number(unix.BPF_F_MARK_MANGLED_0))
	if r.family == ipv6 {
		// Some cards sum the whole packet. The kernel has kept that sum right for an IP header that sums to the same, as only IPv4's does.
		r.op(r2, asm.Mov, 0)
		r.change(r2, got.ip, put.ip)
		r.fold(r2)
		r.call(asm.FnCsumUpdate, register(rSKB), register(r2))
	}
}

// redirect sends the packet by the kernel's own neighbours.
func (r relay) redirect() {
	egress, neighbour := at(&stack.hop.egress), at(&stack.hop.neighbour)
	r.block(func(isLocal label) {
		r.load(r0, egress)
		r.jumpIf(r0, asm.JEq, loopbackIndex, isLocal)
		r.call(asm.FnRedirectNeigh, valueOf(egress), addressOf(neighbour), number(neighbour.length), number(0))
		r.emit(asm.Return())
	})
	// Loopback delivers only a packet that has a route. One that came by loopback has that still.
	r.block(func(hasNone label) {
		r.want(at(&skb.ifindex), loopbackIndex, hasNone)
		r.call(asm.FnRedirect, number(loopbackIndex), number(0))
		r.emit(asm.Return())
	})
	r.call(asm.FnRedirectNeigh, number(loopbackIndex), number(0), number(0), number(0))
	r.emit(asm.Return())
}
