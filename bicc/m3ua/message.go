// Package m3ua carries BICC between signalling points with the MTP3 User
// Adaptation layer (RFC 4666), over a stream such as TCP.
package m3ua

import (
	"encoding/binary"
	"fmt"
	"io"
)

// A kind is a message's class and type (3.1.2, 3.1.3).
type kind uint16

const (
	kindERR      kind = 0x0000
	kindNTFY     kind = 0x0001
	kindDATA     kind = 0x0101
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

	classNetwork = 2
	lastClass    = 4
)

func (k kind) class() uint8 { return uint8(k >> 8) }

type tag uint16

const (
	tagRoutingContext tag = 0x0006
	tagErrorCode      tag = 0x000c
	tagStatus         tag = 0x000d
	tagProtocolData   tag = 0x0210
)

// An errorCode is what an ERR message reports (3.8.1).
type errorCode uint32

const (
	errVersion          errorCode = 0x01
	errClass            errorCode = 0x03
	errType             errorCode = 0x04
	errUnexpected       errorCode = 0x06
	errProtocol         errorCode = 0x07
	errParameterField   errorCode = 0x12
	errMissingParameter errorCode = 0x16
)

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

// A message is:
//
//	version | 0 | class | type | length (4) | parameters: tag (2), length (2), value, padding to 4
type message struct {
	kind   kind
	params []param
}

func (m message) get(t tag) []byte {
	for _, p := range m.params {
		if p.tag == t {
			return p.value
		}
	}
	return nil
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

// parse reads a frame of at least headerSize. The kind is set even when it fails.
func parse(frame []byte) (message, errorCode) {
	m := message{kind: kind(binary.BigEndian.Uint16(frame[2:]))}
	if frame[0] != version {
		return m, errVersion
	}
	for rest := frame[headerSize:]; len(rest) > 0; {
		if len(rest) < tagSize {
			return m, errParameterField
		}
		length := int(binary.BigEndian.Uint16(rest[2:]))
		if length < tagSize || length > len(rest) {
			return m, errParameterField
		}
		m.params = append(m.params, param{tag(binary.BigEndian.Uint16(rest)), rest[tagSize:length]})
		rest = rest[min((length+3)&^3, len(rest)):] // the last padding may be left out (3.1.4)
	}
	return m, 0
}

// A PointCode is the address of a signalling point.
type PointCode uint32

// The values of a routing label for BICC in a national network.
const (
	ServiceBICC     = 13
	NetworkNational = 2
)

// Data is a user's message with its routing label (3.3.1).
type Data struct {
	OPC, DPC PointCode
	// Service, Network, Priority and SLS are MTP3's SI, NI, MP and SLS.
	Service, Network, Priority, SLS uint8
	Payload                         []byte
}

const labelSize = 12

func (d Data) param() param {
	b := binary.BigEndian.AppendUint32(nil, uint32(d.OPC))
	b = binary.BigEndian.AppendUint32(b, uint32(d.DPC))
	return param{tagProtocolData, append(append(b, d.Service, d.Network, d.Priority, d.SLS), d.Payload...)}
}

func (m message) data() (Data, errorCode) {
	b := m.get(tagProtocolData)
	switch {
	case b == nil:
		return Data{}, errMissingParameter
	case len(b) < labelSize:
		return Data{}, errParameterField
	}
	opc, dpc := binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:])
	return Data{PointCode(opc), PointCode(dpc), b[8], b[9], b[10], b[11], b[labelSize:]}, 0
}

// ParseData returns what a whole DATA message carries, and false for anything else.
func ParseData(frame []byte) (Data, bool) {
	if len(frame) < headerSize {
		return Data{}, false
	}
	m, code := parse(frame)
	if code != 0 || m.kind != kindDATA {
		return Data{}, false
	}
	d, code := m.data()
	return d, code == 0
}
