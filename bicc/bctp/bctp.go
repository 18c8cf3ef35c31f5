// Package bctp is the Bearer Control Tunnelling Protocol (ITU-T Q.1990): the
// two octets in front of an IPBCP message that travels inside BICC.
//
//	0 | version error | 1 | version (5)
//	0 | protocol error | protocol (6)
package bctp

import "errors"

const (
	version1    = 0x20 // version 1 is coded 0, and bit 6 is always set
	versionMask = 0x1f
	ipbcp       = 0x20
	protoMask   = 0x3f
	errorBit    = 0x40
	headerSize  = 2
)

// MaxPDU is the longest PDU that may be sent (7.3). BICC can carry 2048 octets of
// application data, and the call's other elements travel in them too.
const MaxPDU = 1900

// The ways in which the tunnel fails. After any of them the call is released with cause 127 (7.2).
var (
	ErrLong     = errors.New("bctp: the message is too long for the tunnel")
	ErrShort    = errors.New("bctp: the PDU is shorter than its header")
	ErrVersion  = errors.New("bctp: the peer uses a version other than 1")
	ErrProtocol = errors.New("bctp: the peer tunnels a protocol other than IPBCP")
	ErrPeer     = errors.New("bctp: the peer does not support version 1 with IPBCP")
)

// Wrap returns the PDU that carries an IPBCP message. See [CheckLength] before it is sent.
func Wrap(message []byte) []byte { return append([]byte{version1, ipbcp}, message...) }

// CheckLength returns [ErrLong] for a PDU that must not be sent.
func CheckLength(pdu []byte) error {
	if len(pdu) > MaxPDU {
		return ErrLong
	}
	return nil
}

// Unwrap returns the IPBCP message in a PDU, which it aliases. With an error it
// may return a reply, which must be sent back through the tunnel (7.2).
func Unwrap(pdu []byte) (message, reply []byte, err error) {
	switch {
	case len(pdu) < headerSize:
		return nil, nil, ErrShort
	case (pdu[0]|pdu[1])&errorBit != 0: // first, so that an error never draws an error
		return nil, nil, ErrPeer
	case pdu[0]&versionMask != 0:
		return nil, []byte{errorBit | version1, pdu[1] & protoMask}, ErrVersion
	case pdu[1]&protoMask != ipbcp:
		return nil, []byte{version1, errorBit | pdu[1]&protoMask}, ErrProtocol
	}
	return pdu[headerSize:], nil, nil
}
