// Package m3ua carries BICC and other users of MTP3 between signalling points
// with the MTP3 User Adaptation layer (RFC 4666), over SCTP or TCP.
package m3ua

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"
)

// A kind is a message's class and type (3.1.2, 3.1.3).
type kind uint16

const (
	kindERR      kind = 0x0000
	kindNTFY     kind = 0x0001
	kindDATA     kind = 0x0101
	kindDUNA     kind = 0x0201
	kindDAVA     kind = 0x0202
	kindDAUD     kind = 0x0203
	kindSCON     kind = 0x0204
	kindDUPU     kind = 0x0205
	kindDRST     kind = 0x0206
	kindASPUP    kind = 0x0301
	kindASPDN    kind = 0x0302
	kindBEAT     kind = 0x0303
	kindASPUPAck kind = 0x0304
	kindASPDNAck kind = 0x0305
	kindBEATAck  kind = 0x0306
	kindASPAC    kind = 0x0401
	kindASPIA    kind = 0x0402
	kindASPACAck kind = 0x0403
	kindASPIAAck kind = 0x0404

	lastClass = 4
)

func (k kind) class() uint8 { return uint8(k >> 8) }

func (k kind) String() string { return fmt.Sprintf("class %d type %d", k.class(), uint8(k)) }

type tag uint16

const (
	tagDraftProtocolData tag = 0x0002
	tagRoutingContext    tag = 0x0006
	tagTrafficMode       tag = 0x000b
	tagErrorCode         tag = 0x000c
	tagStatus            tag = 0x000d
	tagASPID             tag = 0x0011
	tagAffected          tag = 0x0012
	tagNetworkAppearance tag = 0x0200
	tagUserCause         tag = 0x0204
	tagCongestion        tag = 0x0205
	tagProtocolData      tag = 0x0210
)

// fits reports whether a value of that size is possible under the tag.
func (t tag) fits(size int) bool {
	switch t {
	case tagRoutingContext, tagAffected:
		return size > 0 && size%4 == 0
	case tagTrafficMode, tagErrorCode, tagStatus, tagASPID, tagNetworkAppearance, tagUserCause, tagCongestion:
		return size == 4
	default:
		return true
	}
}

// An errorCode is what an ERR message reports (3.8.1).
type errorCode uint32

const (
	errVersion           errorCode = 0x01
	errClass             errorCode = 0x03
	errType              errorCode = 0x04
	errTrafficMode       errorCode = 0x05
	errUnexpected        errorCode = 0x06
	errProtocol          errorCode = 0x07
	errParameterField    errorCode = 0x12
	errNetworkAppearance errorCode = 0x15
	errMissingParameter  errorCode = 0x16
	errRoutingContext    errorCode = 0x19
)

var errorNames = map[errorCode]string{
	errVersion:           "invalid version",
	errClass:             "unsupported message class",
	errType:              "unsupported message type",
	errTrafficMode:       "unsupported traffic mode",
	errUnexpected:        "unexpected message",
	errProtocol:          "protocol error",
	0x09:                 "invalid stream",
	0x0d:                 "refused by management blocking",
	0x0e:                 "ASP identifier required",
	0x0f:                 "invalid ASP identifier",
	0x11:                 "invalid parameter value",
	errParameterField:    "parameter field error",
	0x13:                 "unexpected parameter",
	0x14:                 "destination status unknown",
	errNetworkAppearance: "invalid network appearance",
	errMissingParameter:  "missing parameter",
	errRoutingContext:    "invalid routing context",
	0x1a:                 "no application server for this ASP",
}

func (c errorCode) String() string {
	if name, ok := errorNames[c]; ok {
		return name
	}
	return fmt.Sprintf("code %#x", uint32(c))
}

const (
	version    = 1
	headerSize = 8
	tagSize    = 4
	// maxMessage is several times the largest BICC message.
	maxMessage = 16 << 10
)

type param struct {
	tag   tag
	value []byte
}

func number(t tag, values ...uint32) param {
	p := param{tag: t}
	for _, v := range values {
		p.value = binary.BigEndian.AppendUint32(p.value, v)
	}
	return p
}

// optional returns a parameter that is left out if there is no value.
func optional(t tag, value *uint32) param {
	if value == nil {
		return param{}
	}
	return number(t, *value)
}

// A message is:
//
//	version | 0 | class | type | length (4) | parameters: tag (2), length (2), value, padding to 4
type message struct {
	kind   kind
	params []param
}

// newMessage leaves out the parameters that have no value.
func newMessage(k kind, params ...param) message {
	return message{k, slices.DeleteFunc(params, func(p param) bool { return p.value == nil })}
}

func (m message) get(t tag) []byte {
	for _, p := range m.params {
		if p.tag == t {
			return p.value
		}
	}
	return nil
}

// echo returns a parameter for an answer to repeat.
func (m message) echo(t tag) param { return param{t, m.get(t)} }

func (m message) numbers(t tag) (values []uint32) {
	for b := range slices.Chunk(m.get(t), 4) {
		values = append(values, binary.BigEndian.Uint32(b))
	}
	return values
}

// number returns a parameter that holds exactly one number.
func (m message) number(t tag) (uint32, bool) {
	if b := m.get(t); len(b) == 4 {
		return binary.BigEndian.Uint32(b), true
	}
	return 0, false
}

func (m message) marshal() []byte {
	b := []byte{version, 0, m.kind.class(), byte(m.kind), 0, 0, 0, 0}
	for _, p := range m.params {
		b = binary.BigEndian.AppendUint16(b, uint16(p.tag))
		b = binary.BigEndian.AppendUint16(b, uint16(tagSize+len(p.value)))
		b = append(append(b, p.value...), make([]byte, -len(p.value)&3)...)
	}
	binary.BigEndian.PutUint32(b[4:], uint32(len(b)))
	return b
}

// A framingError means that the start of the next message cannot be found.
type framingError struct{ length uint32 }

func (e framingError) Error() string {
	return fmt.Sprintf("the peer sent a message of length %d, so it is not speaking M3UA", e.length)
}

func readFrame(r io.Reader) ([]byte, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(header[4:])
	if length < headerSize || length > maxMessage {
		return nil, framingError{length}
	}
	frame := make([]byte, length)
	copy(frame, header[:])
	_, err := io.ReadFull(r, frame[headerSize:])
	return frame, err
}

// parse reads a frame. If there is a header, the kind is set even when it fails.
func parse(frame []byte) (message, errorCode) {
	if len(frame) < headerSize {
		return message{}, errProtocol
	}
	m := message{kind: kind(binary.BigEndian.Uint16(frame[2:]))}
	if frame[0] != version {
		return m, errVersion
	}
	// On SCTP the length can be wrong. It may leave out the last padding (3.1.4).
	length := uint64(binary.BigEndian.Uint32(frame[4:]))
	if length < headerSize || length > maxMessage || (length+3)/4 != uint64(len(frame)+3)/4 {
		return m, errProtocol
	}
	for rest := frame[headerSize:]; len(rest) > 0; {
		if len(rest) < tagSize {
			return m, errParameterField
		}
		t, length := tag(binary.BigEndian.Uint16(rest)), int(binary.BigEndian.Uint16(rest[2:]))
		if length < tagSize || length > len(rest) || !t.fits(length-tagSize) {
			return m, errParameterField
		}
		m.params = append(m.params, param{t, rest[tagSize:length]})
		rest = rest[min((length+3)&^3, len(rest)):]
	}
	return m, 0
}
