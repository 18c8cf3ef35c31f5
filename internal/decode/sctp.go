package decode

import (
	"cmp"
	"encoding/binary"

	"github.com/tandemgw/tandem/internal/explain"
	"github.com/tandemgw/tandem/internal/sctp"
)

const (
	maxAssociations = 1024
	// window is how many of an association's latest chunks are remembered.
	window = 1024
)

var payloadProtocols = map[uint32]explain.Protocol{sctp.PPIDM3UA: explain.M3UA, sctp.PPIDH248: explain.H248, sctp.PPIDBICC: explain.BICC}

// An association is one direction of one. Its chunks tell a repeat from a new one, and hold the fragments of messages.
type association struct {
	tag    uint32
	chunks map[uint32]chunk // by TSN, modulo the window
}

type chunk struct {
	tsn         uint32
	first, last bool
	fragment    []byte // nil once its message has been printed
}

// sctp reads a packet's DATA chunks (RFC 9260 3):
//
//	ports (4) | tag (4) | checksum (4) | chunks: type, flags, length (2), TSN (4), stream (2), sequence (2), PPID (4), data
func (n *network) sctp(f flow, packet []byte) {
	const header, dataHeader, data, begins, ends = 12, 16, 0, 2, 1
	be := binary.BigEndian
	for rest := packet[min(header, len(packet)):]; len(rest) >= 4; {
		length := int(be.Uint16(rest[2:]))
		if length < 4 || length > len(rest) {
			return
		}
		if rest[0] == data && length > dataHeader {
			message := n.association(f, be.Uint32(packet[4:])).add(chunk{be.Uint32(rest[4:]), rest[1]&begins != 0, rest[1]&ends != 0, rest[dataHeader:length]})
			n.deliver(f, cmp.Or(payloadProtocols[be.Uint32(rest[12:])], guess(message)), message)
		}
		rest = rest[min((length+3)&^3, len(rest)):]
	}
}

func (n *network) association(f flow, tag uint32) *association {
	if n.associations == nil || len(n.associations) > maxAssociations {
		n.associations = map[flow]*association{}
	}
	if a := n.associations[f]; a == nil || a.tag != tag {
		n.associations[f] = &association{tag, map[uint32]chunk{}}
	}
	return n.associations[f]
}

func (a *association) get(tsn uint32) (chunk, bool) {
	c, ok := a.chunks[tsn%window]
	return c, ok && c.tsn == tsn
}

// add returns the message that a chunk completes, or nil. The fragments of one have TSNs in a row (6.9).
func (a *association) add(c chunk) (message []byte) {
	if _, repeated := a.get(c.tsn); repeated {
		return nil
	}
	a.chunks[c.tsn%window] = c
	first, last, ok := c, c, true
	for ok && !first.first {
		first, ok = a.get(first.tsn - 1)
	}
	for ok && !last.last {
		last, ok = a.get(last.tsn + 1)
	}
	for tsn := first.tsn; ok && tsn != last.tsn+1; tsn++ {
		piece := a.chunks[tsn%window]
		message, piece.fragment = append(message, piece.fragment...), nil
		a.chunks[tsn%window] = piece
	}
	return message
}
