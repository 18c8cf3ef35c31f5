package h248

import (
	"encoding/binary"
	"math"
	"strings"
)

// The first octets of the tags [0] of X.690. The module of Annex A has automatic
// tags, so each field and each alternative is tagged with its place.
const (
	primitive   = 0x80
	constructed = 0xa0

	classMask      = 0xc0
	constructedBit = 0x20
	numberMask     = 0x1f
)

// tagMalformed is no tag of Annex A, and stands for what is no element.
const tagMalformed = numberMask

// An element is a tag and its content. It has few enough fields for the compiler to keep it in registers.
type element struct {
	tag byte
	cut bool // the input ended before the content did
	extent
}

// An extent says where an element's content is, and where the next element starts.
type extent struct{ start, end, after int }

// place returns the number of a context tag, or -1.
func place(tag byte) int {
	if tag&classMask != primitive {
		return -1
	}
	return int(tag & numberMask)
}

// isTag reports whether c is a tag of one octet. Annex A has no others.
func isTag(c byte) bool { return c != 0 && c&numberMask != numberMask }

// malformed is the element that stands for all of b[at:].
func malformed(b []byte, at int) element {
	return element{tagMalformed, true, extent{at, len(b), len(b)}}
}

// split reads the element at b[at:]. An indefinite length may hold maxDepth more.
func split(b []byte, at, depth int) element {
	if len(b)-at < 2 || !isTag(b[at]) || depth > maxDepth {
		return malformed(b, at)
	}
	tag, size, start := b[at], int(b[at+1]), at+2
	if size == 0x80 {
		return splitIndefinite(b, tag, start, depth)
	}
	if n := size - 0x80; n > 0 {
		if n > len(b)-start {
			return malformed(b, at)
		}
		size = 0
		for _, c := range b[start : start+n] {
			size = min(size<<8|int(c), MaxSize+1)
		}
		start += n
	}
	end := min(start+size, len(b))
	return element{tag, end < start+size, extent{start, end, end}}
}

// splitIndefinite reads up to the two zeros that end the content of a constructed tag.
func splitIndefinite(b []byte, tag byte, start, depth int) element {
	for end := start; tag&constructedBit != 0; {
		if len(b)-end < 2 {
			return element{tag, true, extent{start, len(b), len(b)}}
		}
		if b[end] == 0 && b[end+1] == 0 {
			return element{tag, false, extent{start, end, end + 2}}
		}
		inner := split(b, end, depth+1)
		if inner.tag == tagMalformed {
			break
		}
		end = inner.after
	}
	return malformed(b, start)
}

// berScanner reads elements as the types of ASN.1, in one pass. Its cursor is on the element
// that is to be read next, and every read moves it on, so fields must be read in their order.
//
// A method that takes a place reads that field if it is under the cursor, and otherwise
// gives a zero value. Any other reads whatever is there.
type berScanner struct {
	reader
	input []byte // up to the end of the element that the cursor is in
	at    int    // the cursor
	tag   byte   // the octet there, or zero at the end
	texts strings.Builder
}

func (p *berScanner) fail(code Code, format string, args ...any) {
	p.failAt(p.at, code, format, args...)
}

// share returns b as a string. Those of one message share their memory.
func (p *berScanner) share(b []byte) string {
	p.texts.Write(b)
	all := p.texts.String()
	return all[len(all)-len(b):]
}

func (p *berScanner) seek(at int) {
	if p.at, p.tag = at, 0; uint(at) < uint(len(p.input)) {
		p.tag = p.input[at]
	}
}

func (p *berScanner) has(place byte) bool { return p.tag&^constructedBit == primitive|place }

func (p *berScanner) more() bool { return p.at < len(p.input) && p.fault == nil }

// whole returns the element under the cursor, and refuses one that is cut.
func (p *berScanner) whole() element {
	e := split(p.input, p.at, 0)
	if e.cut {
		p.fail(p.level, "an element is missing, is malformed, is cut short or nests too deep")
	}
	return e
}

// need returns the place of a required field.
func (p *berScanner) need(place byte) byte {
	if !p.has(place) {
		p.fail(p.level, "field %d is missing", place)
	}
	return place
}

// skipRest passes over the last fields of the SEQUENCE that began at start, such as
// those of later versions. One that is out of order has not been read, and is a fault.
func (p *berScanner) skipRest(start int) {
	last := -1
	for p.seek(start); p.more(); p.seek(p.whole().after) {
		if place(p.tag) <= last {
			p.fail(p.level, "tag %02x is out of place", p.tag)
		}
		last = place(p.tag)
	}
}

// descend moves into an element for good, even one that is cut short, and reports whether it is.
func (p *berScanner) descend() (cut bool) {
	e := split(p.input, p.at, 0)
	if e.tag&constructedBit == 0 {
		p.fail(p.level, "a constructed element is missing or malformed")
	}
	p.input = p.input[:e.end]
	p.seek(e.start)
	return e.cut
}

// nest has body read the content of a constructed element.
func (p *berScanner) nest(body func()) {
	// Nearly all are whole and shorter than 256 octets, and so need none of split's work.
	b, start := p.input, p.at+2
	end := math.MaxInt
	if start <= len(b) && p.tag&constructedBit != 0 {
		if size := int(b[start-1]); size < 0x80 {
			end = start + size
		} else if size == 0x81 && start < len(b) {
			start, end = start+1, start+1+int(b[start])
		}
	}
	after, outer := end, len(b)
	if end > outer {
		e := p.whole()
		if start, end, after = e.start, e.end, e.after; e.tag&constructedBit == 0 && start < end {
			p.fail(p.level, "tag %02x should be constructed", e.tag)
		}
	}
	p.input = p.input[:end]
	p.seek(start)
	if body(); p.more() {
		p.skipRest(start)
	}
	p.input = p.input[:outer]
	p.seek(after)
}

// field is nest for the field at a place.
func (p *berScanner) field(place byte, body func()) {
	if p.has(place) {
		p.nest(body)
	}
}

// isFilled reports whether the field at a place is there and has content. It passes over one that has none.
func (p *berScanner) isFilled(place byte) bool {
	if !p.has(place) {
		return false
	}
	if p.at+1 < len(p.input) && p.input[p.at+1] == 0 {
		p.seek(p.at + 2)
		return false
	}
	return true
}

// each calls read for every member of a SEQUENCE OF.
func (p *berScanner) each(place byte, read func()) {
	if p.isFilled(place) {
		p.nest(func() {
			for p.more() {
				read()
			}
		})
	}
}

// list has body read the content of every member of a SEQUENCE OF SEQUENCE.
func (p *berScanner) list(place byte, body func()) {
	if p.isFilled(place) {
		p.nest(func() {
			for p.more() {
				p.nest(body)
			}
		})
	}
}

// only is a short cut through a SEQUENCE OF OCTET STRING that has one short member, as most have.
// It returns that member's content, and otherwise reads nothing.
func (p *berScanner) only(place byte) (content []byte, ok bool) {
	b := p.input[p.at:]
	if len(b) < 4 || b[0] != constructed|place || b[1] >= 0x80 || b[2] != tagOctets || int(b[3]) != int(b[1])-2 || 4+int(b[3]) > len(b) {
		return nil, false
	}
	p.seek(p.at + 4 + int(b[3]))
	return b[4 : 4+int(b[3])], true
}

// choice has read take the alternative inside the tag of a CHOICE, and tells it that one's place.
func (p *berScanner) choice(at byte, read func(alternative byte)) {
	if !p.has(at) {
		return
	}
	p.nest(func() {
		if place(p.tag) < 0 || split(p.input, p.at, 0).after < len(p.input) {
			p.fail(p.level, "a choice must have one alternative")
		} else if read(p.tag & numberMask); p.more() {
			p.fail(p.level, "tag %02x is no alternative of this choice", p.tag)
		}
	})
}

// content returns that of a primitive, of a size from least to most, or else least zeros.
func (p *berScanner) content(least, most int) []byte {
	if b, start := p.input, p.at+2; start <= len(b) && p.tag&constructedBit == 0 {
		if size := int(b[start-1]); size < 0x80 && size >= least && size <= most && start+size <= len(b) {
			p.seek(start + size)
			return b[start : start+size]
		}
	}
	return p.longContent(least, most)
}

func (p *berScanner) longContent(least, most int) []byte {
	e := p.whole()
	if size := e.end - e.start; e.tag&constructedBit != 0 || size < least || size > most {
		p.fail(p.level, "tag %02x should hold %d to %d octets", e.tag, least, most)
		return make([]byte, least)
	}
	p.seek(e.after)
	return p.input[e.start:e.end]
}

// word reads a required OCTET STRING of four octets.
func (p *berScanner) word(place byte) uint32 {
	if b := p.input[p.at:]; len(b) >= 6 && b[0] == primitive|place && b[1] == 4 {
		p.seek(p.at + 6)
		return binary.BigEndian.Uint32(b[2:])
	}
	return binary.BigEndian.Uint32(p.octets(place, 4, 4))
}

// octets reads a required OCTET STRING.
func (p *berScanner) octets(place byte, least, most int) []byte {
	p.need(place)
	return p.content(least, most)
}

func (p *berScanner) text(place byte) string {
	if !p.has(place) {
		return ""
	}
	return p.share(p.content(0, MaxSize))
}

// present reads a NULL, or passes over a field that is of no use.
func (p *berScanner) present(place byte) bool {
	if !p.has(place) {
		return false
	}
	p.seek(p.whole().after)
	return true
}

// unsigned reads an INTEGER as having no sign, as some senders leave out the leading zero.
func (p *berScanner) unsigned(most uint32, beyond Code) uint32 {
	b, n := p.content(1, 8), uint64(0)
	for _, c := range b {
		n = n<<8 | uint64(c)
	}
	if n > uint64(most) {
		p.failAt(p.at-len(b), beyond, "%d is more than %d", n, most)
		return 0
	}
	return uint32(n)
}

func (p *berScanner) number(place byte, most uint32) uint32 {
	if !p.has(place) {
		return 0
	}
	return p.unsigned(most, p.level)
}

func (p *berScanner) uint32(place byte) uint32 { return p.number(place, math.MaxUint32) }

func (p *berScanner) uint16(place byte) uint16 { return uint16(p.number(place, math.MaxUint16)) }

func (p *berScanner) optional(place byte, most uint32) *uint8 {
	if !p.has(place) {
		return nil
	}
	return new(uint8(p.unsigned(most, p.level)))
}

// enumerated reads an ENUMERATED, which counts from 0, as the model's, which counts from 1.
func (p *berScanner) enumerated(ts tokens, unknown Code) uint8 {
	return uint8(p.unsigned(uint32(len(ts)-1), unknown) + 1)
}

func (p *berScanner) enum(place byte, ts tokens) uint8 {
	if !p.has(place) {
		return 0
	}
	return p.enumerated(ts, CodeUnknownValue)
}

func (p *berScanner) boolean(place byte) Switch {
	switch {
	case !p.has(place):
		return 0
	case p.content(1, 1)[0] == 0:
		return Off
	}
	return On
}

// set reads the first n bits of a BIT STRING.
func (p *berScanner) set(place byte, n int) (set uint16) {
	if !p.has(place) {
		return 0
	}
	b := p.content(1, MaxSize)
	for i := range min(n, 8*(len(b)-1)-int(b[0])) {
		set |= uint16(b[1+i/8]>>(7-i%8)&1) << i
	}
	return set
}
