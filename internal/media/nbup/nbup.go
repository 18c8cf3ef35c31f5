// Package nbup is the framing of the Nb user plane in support mode (3GPP TS
// 29.415, with the frames of TS 25.415), in which mobile switches wrap their audio.
//
//	data:    type 0 (4) number (4)          | quality (2) RFCI (6)          | header CRC (6) payload CRC (10) | payload
//	control: type 14 (4) ack (2) number (2) | version - 1 (4) procedure (4) | the same
package nbup

import (
	"encoding/binary"
	"errors"
)

// A Kind says what a frame is.
type Kind uint8

// The kinds of frame.
const (
	Data Kind = iota
	Request
	Ack
	Nack
)

// Initialisation is the procedure that defines the RFCIs.
const Initialisation = 0

const (
	typeWithCRC = 0
	typeNoCRC   = 1
	typeControl = 14
)

// A Frame is one frame, of which an RTP packet holds one.
type Frame struct {
	Kind   Kind
	Number uint8
	// Of a data frame.
	RFCI       uint8
	Bad, NoCRC bool
	// Of a control frame.
	Version, Procedure uint8

	Payload []byte
}

// ErrFrame means that a frame is too short, of an unknown type, or fails a CRC.
var ErrFrame = errors.New("nbup: bad frame")

// crc takes the high bit first, starts at 0 and is not inverted.
func crc(data []byte, width int, polynomial uint16) (sum uint16) {
	for _, octet := range data {
		for i := 7; i >= 0; i-- {
			carry := sum>>(width-1) ^ uint16(octet>>i)
			sum = (sum<<1 ^ polynomial*(carry&1)) & (1<<width - 1)
		}
	}
	return sum
}

func headerCRC(header []byte) uint16   { return crc(header, 6, 0x2f) }
func payloadCRC(payload []byte) uint16 { return crc(payload, 10, 0x233) }

// Parse reads a frame, whose payload aliases data.
func Parse(data []byte) (f Frame, err error) {
	if len(data) < 3 || uint16(data[2]>>2) != headerCRC(data[:2]) {
		return f, ErrFrame
	}
	switch data[0] >> 4 {
	case typeNoCRC, typeWithCRC:
		f = Frame{Number: data[0] & 0x0f, Bad: data[1]>>6 != 0, RFCI: data[1] & 0x3f, NoCRC: data[0]>>4 == typeNoCRC}
	case typeControl:
		f = Frame{Kind: Request + Kind(data[0]>>2&3), Number: data[0] & 3, Version: data[1]>>4 + 1, Procedure: data[1] & 0x0f}
	default:
		return f, ErrFrame
	}
	if f.NoCRC {
		f.Payload = data[3:]
		return f, nil
	}
	if len(data) < 4 || f.Kind > Nack || f.Kind <= Request && binary.BigEndian.Uint16(data[2:])&0x3ff != payloadCRC(data[4:]) {
		return f, ErrFrame
	}
	f.Payload = data[4:]
	return f, nil
}

// Append appends the frame.
func (f Frame) Append(b []byte) []byte {
	header := [2]byte{f.Number & 0x0f, f.RFCI}
	switch {
	case f.Kind != Data:
		header = [2]byte{typeControl<<4 | byte(f.Kind-Request)<<2 | f.Number&3, (f.Version-1)<<4 | f.Procedure}
	case f.NoCRC:
		header[0] |= typeNoCRC << 4
	}
	if f.Bad {
		header[1] |= 1 << 6
	}
	sums := headerCRC(header[:]) << 10
	if f.Kind <= Request && !f.NoCRC {
		sums |= payloadCRC(f.Payload)
	}
	if b = append(b, header[0], header[1], byte(sums>>8)); !f.NoCRC {
		b = append(b, byte(sums))
	}
	return append(b, f.Payload...)
}

// A Combination is what one RFCI means: the size in bits of each subflow.
type Combination struct {
	RFCI     uint8
	Subflows []int
}

// Bits returns the size of the combination's payload.
func (c Combination) Bits() (sum int) {
	for _, bits := range c.Subflows {
		sum += bits
	}
	return sum
}

// An Init is the payload of an initialisation:
//
//	intervals? (1) subflows (3) more? (1) | for each RFCI: last? (1) long? (1) RFCI (6), sizes | [intervals] | versions (16) | data type (4)
type Init struct {
	Combinations []Combination
	// More means that the list goes on in another frame.
	More bool
	// Versions has bit 0 for version 1, and so on.
	Versions uint16
	// NoCRC means that data frames have no payload CRC.
	NoCRC bool
}

const (
	lastRFCI  = 0x80
	longSizes = 0x40
	maxRFCIs  = 64 // all that six bits can name
)

// ParseInit reads an initialisation.
func ParseInit(p []byte) (in Init, err error) {
	if len(p) == 0 {
		return in, ErrFrame
	}
	hasIntervals, subflows := p[0]&0x10 != 0, int(p[0]>>1&7)
	in.More, p = p[0]&1 != 0, p[1:]
	for last := false; !last; {
		if len(p) == 0 || len(in.Combinations) == maxRFCIs {
			return in, ErrFrame
		}
		c, width := Combination{RFCI: p[0] & 0x3f}, 1+int(p[0]&longSizes>>6)
		if last, p = p[0]&lastRFCI != 0, p[1:]; len(p) < subflows*width {
			return in, ErrFrame
		}
		for range subflows {
			bits := int(p[0])
			if width == 2 {
				bits = int(binary.BigEndian.Uint16(p))
			}
			c.Subflows, p = append(c.Subflows, bits), p[width:]
		}
		in.Combinations = append(in.Combinations, c)
	}
	if hasIntervals {
		p = p[min((len(in.Combinations)+1)/2, len(p)):]
	}
	if len(p) < 3 {
		return in, ErrFrame
	}
	in.Versions, in.NoCRC = binary.BigEndian.Uint16(p), p[2]>>4 == typeNoCRC
	return in, nil
}

// Marshal returns a whole initialisation.
func (in Init) Marshal() []byte {
	p := []byte{byte(len(in.Combinations[0].Subflows)) << 1}
	for i, c := range in.Combinations {
		flags, long := c.RFCI, c.Bits() > 255
		if long {
			flags |= longSizes
		}
		if i == len(in.Combinations)-1 {
			flags |= lastRFCI
		}
		p = append(p, flags)
		for _, bits := range c.Subflows {
			if long {
				p = append(p, byte(bits>>8))
			}
			p = append(p, byte(bits))
		}
	}
	dataType := byte(typeWithCRC)
	if in.NoCRC {
		dataType = typeNoCRC
	}
	return append(binary.BigEndian.AppendUint16(p, in.Versions), dataType<<4)
}
