package bicc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// MaxSize is the longest message that crosses an MTP3 link, in octets.
const MaxSize = 268

// The limits of one segmented transfer (Q.765).
const (
	maxSegments = 10
	maxTransfer = 2048
)

// The application contexts.
const (
	contextErrors         = 0
	contextBAT            = 5
	contextEnhancedErrors = 6
	// lastPlainContext is the last that has no address fields.
	lastPlainContext = 3
)

// A transport is the value of an application transport parameter (Q.765):
//
//	context | instructions | segmentation [ | local reference ] [ | origin length, origin | destination length, destination ] | data
type transport struct {
	context         uint16
	release, notify bool // what to do if the context is unknown, or a segment is lost
	first           bool
	remaining       uint8 // segments
	reference       uint8
	data            []byte
}

const (
	instructRelease = 0x01
	instructNotify  = 0x02
	newSequence     = 0x40
	// segmentHeader is what a segment's parameter holds besides its data.
	segmentHeader = 6
)

func (t transport) isSegment() bool { return !t.first || t.remaining > 0 }

func parseTransport(value []byte) (t transport, err error) {
	if len(value) > 1 && value[0]&extension == 0 { // a context of two octets
		t.context, value = uint16(value[0])<<7, value[1:]
	}
	if len(value) < 3 || value[2]&extension == 0 && len(value) < 4 {
		return t, errBATOverrun
	}
	t.context |= uint16(value[0] &^ extension)
	t.release, t.notify = value[1]&instructRelease != 0, value[1]&instructNotify != 0
	t.first, t.remaining = value[2]&newSequence != 0, value[2]&0x3f
	at := 3
	if value[2]&extension == 0 {
		t.reference, at = value[3]&^extension, 4
	}
	for i := 0; i < 2 && t.context > lastPlainContext; i++ {
		address, ok := lengthPrefixed(value, at)
		if !ok {
			return t, errBATOverrun
		}
		at += 1 + len(address)
	}
	t.data = value[at:]
	return t, nil
}

func (t transport) param() Param {
	value := append(make([]byte, 0, segmentHeader+len(t.data)), extension|byte(t.context), extension, t.remaining)
	if t.release {
		value[1] |= instructRelease
	}
	if t.notify {
		value[1] |= instructNotify
	}
	if t.first {
		value[2] |= newSequence
	}
	if t.isSegment() {
		value = append(value, extension|t.reference)
	} else {
		value[2] |= extension
	}
	if t.context > lastPlainContext {
		value = append(value, 0, 0)
	}
	return Param{ApplicationTransport, append(value, t.data...)}
}

// bearerTransport finds the parameter with the bearer data, or returns -1.
func (m *Message) bearerTransport() (int, transport) {
	for i, p := range m.Params {
		if p.Code == ApplicationTransport {
			if t, err := parseTransport(p.Value); err == nil && t.context == contextBAT {
				return i, t
			}
		}
	}
	return -1, transport{}
}

// ErrSegmented means that bearer data is spread over several messages, which a [Reassembly] joins.
var ErrSegmented = errors.New("bicc: the bearer data is segmented")

// Segment returns the wire form of m, within [MaxSize]. Bearer data that does not
// fit goes on in APMs, under a reference that tells this transfer from the call's others.
func (m *Message) Segment(reference uint8) ([][]byte, error) {
	whole, err := m.AppendBinary(nil)
	if err == nil && len(whole) <= MaxSize {
		return [][]byte{whole}, nil
	}
	i, t := m.bearerTransport()
	tooLong := fmt.Errorf("bicc: %s is over the limit of %d octets without its bearer data", m.Type, MaxSize)
	if i < 0 {
		return nil, cmp.Or(err, tooLong)
	}
	rest, next := t.data, &Message{CIC: m.CIC, Type: m.Type, Params: slices.Clone(m.Params)}
	next.Params[i].Value = nil
	if whole, err = next.AppendBinary(nil); err != nil {
		return nil, err
	}
	room := min(min(MaxSize-len(whole), maxOctet)-segmentHeader, len(rest))
	if room < 0 {
		return nil, tooLong
	}
	pieces := slices.AppendSeq([][]byte{rest[:room]}, slices.Chunk(rest[room:], maxOctet-segmentHeader))
	if len(rest) > maxTransfer || len(pieces) > maxSegments {
		return nil, fmt.Errorf("bicc: %d octets of bearer data is over the limit of %d", len(rest), maxTransfer)
	}
	messages := make([][]byte, len(pieces))
	for n, piece := range pieces {
		t.first, t.remaining, t.reference, t.data = n == 0, uint8(len(pieces)-1-n), reference&^extension, piece
		next.Params[i] = t.param()
		if messages[n], err = next.AppendBinary(nil); err != nil {
			return nil, err
		}
		next, i = &Message{CIC: m.CIC, Type: APM, Params: make([]Param, 1)}, 0
	}
	return messages, nil
}

// A Reassembly joins the segments of one call's bearer data. The zero Reassembly waits for a first segment.
type Reassembly struct {
	first *Message
	whole transport
}

// IsOpen reports whether segments are still to come.
func (r *Reassembly) IsOpen() bool { return r.first != nil }

// Add takes a message of the call. For a segment it returns nil, until it can return
// the first one's message with all the data. Any other message comes back as it is.
// A transfer with a gap is given up, and the verdict says what its sender wanted done then.
//
// The first segment's message is kept, so the data that it was parsed from must not change meanwhile.
func (r *Reassembly) Add(m *Message) (whole *Message, failure Verdict) {
	i, t := m.bearerTransport()
	switch {
	case i < 0 || !t.isSegment():
		return m, Verdict{}
	case t.first:
		failure = r.Abandon()
		t.data = slices.Clone(t.data)
		if r.first, r.whole = m, t; t.remaining >= maxSegments {
			failure = r.Abandon()
		}
		return nil, failure
	case !r.IsOpen(): // as after a dual seizure, in which its IAM was ignored
		return nil, Verdict{}
	case t.reference != r.whole.reference || t.remaining+1 != r.whole.remaining || len(r.whole.data)+len(t.data) > maxTransfer:
		return nil, r.Abandon()
	}
	if r.whole.data, r.whole.remaining = append(r.whole.data, t.data...), t.remaining; t.remaining > 0 {
		return nil, Verdict{}
	}
	whole, r.first = r.first, nil
	i, _ = whole.bearerTransport()
	whole.Params[i] = r.whole.param()
	return whole, Verdict{}
}

// Abandon gives up an open transfer, as when its next segment is overdue.
func (r *Reassembly) Abandon() (v Verdict) {
	if r.IsOpen() {
		const reassemblyError = 2
		v.failTransport(r.whole, reassemblyError, CauseProtocolError)
		v.Release = v.Release || r.first.Type == IAM // there is no call without its bearer
		r.first = nil
	}
	return v
}
