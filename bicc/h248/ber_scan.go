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

// element is a tag and its content. The zero element stands for an absent field.
type element struct {
	tag  byte
	cut  bool // the input ended before the content did
	body []byte
}

func (e element) present() bool { return e.tag != 0 }

// place returns the number of a context tag, or -1.
func (e element) place() int {
	if e.tag&classMask != primitive {
		return -1
	}
	return int(e.tag & numberMask)
}

// split takes the first element off b. An indefinite length may hold MaxDepth more.
func split(b []byte, depth int) (e element, rest []byte, ok bool) {
	if len(b) < 2 || b[0] == 0 || b[0]&numberMask == numberMask || depth > MaxDepth {
		return element{}, nil, false
	}
	e.tag, rest = b[0], b[2:]
	size := int(b[1])
	if size == 0x80 {
		for end := rest; e.tag&constructedBit != 0; {
			if len(end) < 2 {
				return element{e.tag, true, rest}, nil, true
			}
			if end[0] == 0 && end[1] == 0 {
				return element{e.tag, false, rest[:len(rest)-len(end)]}, end[2:], true
			}
			if _, end, ok = split(end, depth+1); !ok {
				break
			}
		}
		return element{}, nil, false
	}
	if n := size - 0x80; n > 0 {
		if n > len(rest) {
			return element{}, nil, false
		}
		size = 0
		for _, c := range rest[:n] {
			size = min(size<<8|int(c), MaxSize+1)
		}
		rest = rest[n:]
	}
	e.cut, size = size > len(rest), min(size, len(rest))
	e.body = rest[:size]
	return e, rest[size:], true
}

// berScanner reads elements as the types of ASN.1.
type berScanner struct {
	reader
	input []byte
}

// offset says where the content of e is. Every body is a slice of the input.
func (p *berScanner) offset(e element) int {
	if !e.present() {
		return 0
	}
	return cap(p.input) - cap(e.body)
}

func (p *berScanner) fail(e element, code Code, format string, args ...any) {
	p.failAt(p.offset(e), code, format, args...)
}

// next returns the first element in e, even a cut one, and what is left of e.
func (p *berScanner) next(e element) (first, rest element) {
	first, body, ok := split(e.body, 0)
	if !ok || e.tag&constructedBit == 0 {
		p.fail(e, p.level, "the content of tag %02x is malformed or nests too deep", e.tag)
		return element{}, element{}
	}
	e.body = body
	return first, e
}

// each yields the elements in e.
func (p *berScanner) each(e element) iter.Seq[element] {
	return func(yield func(element) bool) {
		for len(e.body) > 0 && p.fault == nil {
			var child element
			if child, e = p.next(e); child.cut {
				p.fail(child, p.level, "tag %02x is cut short", child.tag)
			}
			if p.fault != nil || !yield(child) {
				return
			}
		}
	}
}

// fields returns the fields of a SEQUENCE by place, and checks for the required ones.
// Those of later versions are skipped.
func (p *berScanner) fields(e element, required ...int) (f [10]element) {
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
	if e.cut || e.tag&constructedBit != 0 || len(e.body) < least || len(e.body) > most {
		p.fail(e, p.level, "tag %02x should hold %d to %d octets", e.tag, least, most)
		return make([]byte, least)
	}
	return e.body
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
