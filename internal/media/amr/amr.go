// Package amr packs the frames of AMR and AMR-WB into RTP payloads (RFC 4867),
// for one channel with no interleaving and no CRC.
package amr

import "errors"

// NoData is the type of a frame with no bits. As a mode request it asks for nothing.
const NoData = 15

// MaxFrames is the most frames in one payload: 240 ms.
const MaxFrames = 12

// A Band is narrow for AMR and wide for AMR-WB.
type Band bool

// The two bands.
const (
	Narrow Band = false
	Wide   Band = true
)

// classes are the bits of each frame type in classes A, B and C (3GPP TS 26.101,
// 26.201). The last type is the silence descriptor.
var classes = map[Band][][3]int{
	Narrow: {{42, 53}, {49, 54}, {55, 63}, {58, 76}, {61, 87}, {75, 84}, {65, 99, 40}, {81, 103, 60}, {39}},
	Wide:   {{54, 78}, {64, 113}, {72, 181}, {72, 213}, {72, 245}, {72, 293}, {72, 325}, {72, 389}, {72, 405}, {40}},
}

// Classes returns the sizes of the classes for each frame type that has any bits.
func (b Band) Classes() [][3]int { return classes[b] }

// Bits returns the size of a frame type, and false if there is no such type.
func (b Band) Bits(frameType uint8) (int, bool) {
	if all := classes[b]; int(frameType) < len(all) {
		return all[frameType][0] + all[frameType][1] + all[frameType][2], true
	}
	const speechLost = 14
	return 0, frameType == NoData || b == Wide && frameType == speechLost
}

// A Frame is 20 ms of speech. Its bits start at the top of Data[0].
type Frame struct {
	Type uint8
	Good bool
	Data [60]byte
}

// A Format is one of the two layouts of a payload (4.3, 4.4):
//
//	mode request (4) | for each frame: more (1), type (4), good (1) | the frames
//
// The aligned one pads each of those to whole octets.
type Format struct {
	Band    Band
	Aligned bool
}

var errMalformed = errors.New("amr: malformed payload")

// Unpack appends the frames of a payload, and returns its mode request.
func (f Format) Unpack(frames []Frame, payload []byte) (_ []Frame, request uint8, err error) {
	c := cursor{data: payload, aligned: f.Aligned}
	request = c.read(4)
	first := len(frames)
	for more := true; more; {
		c.align()
		more = c.read(1) == 1
		if frames = append(frames, Frame{Type: c.read(4), Good: c.read(1) == 1}); len(frames)-first > MaxFrames {
			return nil, 0, errMalformed
		}
	}
	for i := first; i < len(frames); i++ {
		c.align()
		bits, known := f.Band.Bits(frames[i].Type)
		if !known {
			return nil, 0, errMalformed
		}
		for at := 0; at < bits; at += 8 {
			n := min(bits-at, 8)
			frames[i].Data[at/8] = c.read(n) << (8 - n)
		}
	}
	if (c.at+7)/8 != len(payload) { // 4.5.1
		return nil, 0, errMalformed
	}
	return frames, request, nil
}

// Pack appends a payload.
func (f Format) Pack(payload []byte, request uint8, frames ...Frame) []byte {
	c := cursor{data: payload, at: 8 * len(payload), aligned: f.Aligned}
	c.write(request, 4)
	for i := range frames {
		c.align()
		c.write(bit(i < len(frames)-1)<<5|frames[i].Type<<1|bit(frames[i].Good), 6)
	}
	for i := range frames {
		c.align()
		bits, _ := f.Band.Bits(frames[i].Type)
		for at := 0; at < bits; at += 8 {
			n := min(bits-at, 8)
			c.write(frames[i].Data[at/8]>>(8-n), n)
		}
	}
	return c.data
}

func bit(on bool) uint8 {
	if on {
		return 1
	}
	return 0
}

type cursor struct {
	data    []byte
	at      int // in bits
	aligned bool
}

func (c *cursor) align() {
	if c.aligned {
		c.at = (c.at + 7) &^ 7
	}
}

// read returns zeros past the end.
func (c *cursor) read(bits int) (v uint8) {
	for range bits {
		if v <<= 1; c.at/8 < len(c.data) {
			v |= c.data[c.at/8] >> (7 - c.at%8) & 1
		}
		c.at++
	}
	return v
}

func (c *cursor) write(v uint8, bits int) {
	for i := bits - 1; i >= 0; i-- {
		if c.at/8 == len(c.data) {
			c.data = append(c.data, 0)
		}
		c.data[c.at/8] |= v >> i & 1 << (7 - c.at%8)
		c.at++
	}
}
