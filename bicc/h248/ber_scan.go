package h248

import (
	"iter"
	"math"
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

// element is a tag and where its content is. The zero element stands for an absent field.
// It is small and holds no pointer, as the parser passes many about.
type element struct {
	tag        byte
	cut        bool   // the input ended before the content did
	start, end uint16 // no more than MaxSize is read
}

func (e element) empty() bool { return e.start == e.end }

func (e element) present() bool { return e.tag != 0 }

// place returns the number of a context tag, or -1.
func (e element) place() int {
	if e.tag&classMask != primitive {
		return -1
	}
	return int(e.tag & numberMask)
}

// isTag reports whether c is a tag of one octet. Annex A has no others.
func isTag(c byte) bool { return c != 0 && c&numberMask != numberMask }

// split reads the element at b[at:], and says where the next starts. An indefinite length may hold MaxDepth more.
func split(b []byte, at, depth int) (e element, next int, ok bool) {
	if len(b)-at < 2 || !isTag(b[at]) || depth > MaxDepth {
		return element{}, 0, false
	}
	tag, size, start := b[at], int(b[at+1]), at+2
	if size == 0x80 {
		return splitIndefinite(b, tag, start, depth)
	}
	if n := size - 0x80; n > 0 {
		if n > len(b)-start {
			return element{}, 0, false
		}
		size = 0
		for _, c := range b[start : start+n] {
			size = min(size<<8|int(c), MaxSize+1)
		}
		start += n
	}
	end := min(start+size, len(b))
	return element{tag, end < start+size, uint16(start), uint16(end)}, end, true
}

// splitIndefinite reads up to the two zeros that end the content of a constructed tag.
func splitIndefinite(b []byte, tag byte, start, depth int) (e element, next int, ok bool) {
	for end, ok := start, tag&constructedBit != 0; ok; _, end, ok = split(b, end, depth+1) {
		if len(b)-end < 2 {
			return element{tag, true, uint16(start), uint16(len(b))}, len(b), true
		}
		if b[end] == 0 && b[end+1] == 0 {
			return element{tag, false, uint16(start), uint16(end)}, end + 2, true
		}
	}
	return element{}, 0, false
}

// berScanner reads elements as the types of ASN.1.
type berScanner struct {
	reader
	input []byte
}

func (p *berScanner) fail(e element, code Code, format string, args ...any) {
	p.failAt(int(e.start), code, format, args...)
}

// next returns the first element in e, even a cut one, and what is left of e.
func (p *berScanner) next(e element) (first, rest element) {
	first, next, ok := split(p.input[:e.end], int(e.start), 0)
	if !ok || e.tag&constructedBit == 0 {
		p.fail(e, p.level, "the content of tag %02x is malformed or nests too deep", e.tag)
		return element{}, element{}
	}
	e.start = uint16(next)
	return first, e
}

// each yields the elements in e.
func (p *berScanner) each(e element) iter.Seq[element] {
	return func(yield func(element) bool) {
		for at := int(e.start); at < int(e.end) && p.fault == nil; {
			// Nearly all are whole and have a length of one octet, and so need no call.
			var child element
			if b := p.input[at:e.end]; e.tag&constructedBit != 0 && isShort(b) {
				child = element{tag: b[0], start: uint16(at + 2), end: uint16(at + 2 + int(b[1]))}
				at = int(child.end)
			} else if child, at = p.nextWhole(e, at); p.fault != nil {
				return
			}
			if !yield(child) {
				return
			}
		}
	}
}

// isShort reports whether b starts with a whole element whose length has the short form.
func isShort(b []byte) bool {
	return len(b) >= 2 && isTag(b[0]) && b[1] < 0x80 && int(b[1]) <= len(b)-2
}

// nextWhole reads the element of e that is at an offset, refuses it if it is cut, and says where the next starts.
func (p *berScanner) nextWhole(e element, at int) (child element, next int) {
	e.start = uint16(at)
	child, rest := p.next(e)
	if child.cut {
		p.fail(child, p.level, "tag %02x is cut short", child.tag)
	}
	return child, int(rest.start)
}

// sequence holds the fields of a SEQUENCE by place.
type sequence [10]element

// fields reads a SEQUENCE, and checks for the required fields. Those of later versions are skipped.
func (p *berScanner) fields(e element, required ...int) (f sequence) {
	for child := range p.each(e) {
		switch n := child.place(); {
		case n < 0 || n < len(f) && f[n].present():
			p.fail(child, p.level, "tag %02x is out of place", child.tag)
		case n < len(f):
			f[n] = child
		}
	}
	for _, n := range required {
		if !f[n].present() {
			p.fail(e, p.level, "field %d of tag %02x is missing", n, e.tag)
		}
	}
	return f
}

// choice returns the alternative inside the tag of a CHOICE.
func (p *berScanner) choice(e element) (chosen element) {
	for child := range p.each(e) {
		if chosen.present() {
			p.fail(child, p.level, "a choice has two alternatives")
		}
		chosen = child
	}
	if e.present() && chosen.place() < 0 {
		p.fail(e, p.level, "a choice has no alternative")
	}
	return chosen
}

// octets returns the content of a primitive of a size from least to most, or else least zeros.
func (p *berScanner) octets(e element, least, most int) []byte {
	body := p.input[e.start:e.end]
	if e.cut || e.tag&constructedBit != 0 || len(body) < least || len(body) > most {
		p.fail(e, p.level, "tag %02x should hold %d to %d octets", e.tag, least, most)
		return make([]byte, least)
	}
	return body
}

func (p *berScanner) text(e element) string { return string(p.octets(e, 0, MaxSize)) }

// number reads an INTEGER as unsigned, as some senders leave out the leading zero.
func (p *berScanner) number(e element, most uint32) uint32 {
	if !e.present() {
		return 0
	}
	var n uint64
	for _, c := range p.octets(e, 1, 8) {
		n = n<<8 | uint64(c)
	}
	if n > uint64(most) {
		p.fail(e, p.level, "%d is more than %d", n, most)
		return 0
	}
	return uint32(n)
}

func (p *berScanner) uint32(e element) uint32 { return p.number(e, math.MaxUint32) }
func (p *berScanner) uint16(e element) uint16 { return uint16(p.number(e, math.MaxUint16)) }

func (p *berScanner) optional(e element, most uint32) *uint8 {
	if !e.present() {
		return nil
	}
	return new(uint8(p.number(e, most)))
}

// enum reads an ENUMERATED, which counts from 0, as the model's, which counts from 1.
func (p *berScanner) enum(e element, ts tokens) uint8 {
	if !e.present() {
		return 0
	}
	n := p.uint32(e)
	if n >= uint32(len(ts)) {
		p.fail(e, CodeUnknownValue, "%d is not a value like %s", n, ts[0].long)
	}
	return uint8(n + 1)
}

func (p *berScanner) boolean(e element) Switch {
	switch {
	case !e.present():
		return 0
	case p.octets(e, 1, 1)[0] == 0:
		return Off
	}
	return On
}

// set reads the first n bits of a BIT STRING.
func (p *berScanner) set(e element, n int) (set uint16) {
	if !e.present() {
		return 0
	}
	b := p.octets(e, 1, MaxSize)
	for i := range min(n, 8*(len(b)-1)-int(b[0])) {
		set |= uint16(b[1+i/8]>>(7-i%8)&1) << i
	}
	return set
}
