package h248

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// This file maps names and values to their octets (H.248.1 A.2) and back.

// The universal tags.
const (
	tagBoolean    = 0x01
	tagInteger    = 0x02
	tagOctets     = 0x04
	tagEnumerated = 0x0a
	tagUTF8       = 0x0c
	tagIA5        = 0x16
	tagSequence   = 0x30
)

// Annex C.11 numbers the lines of SDP, after sdpTag, in this order.
const (
	sdpTag     = 0xb000
	sdpLetters = "vosiuepcbzkatrm"
)

// numbered names an id that has no name, as in "x8001".
func numbered(prefix string, id uint16) string { return fmt.Sprintf("%s%04x", prefix, id) }

func numberOf(prefix, name string) (uint16, bool) {
	digits, ok := strings.CutPrefix(strings.ToLower(name), prefix)
	id, err := strconv.ParseUint(digits, 16, 16)
	return uint16(id), ok && len(digits) == 4 && err == nil
}

func unknownName(id uint16) string {
	if id == wildcardID {
		return "*"
	}
	return numbered("x", id)
}

func unknownID(name string) (uint16, bool) {
	if name == "*" {
		return wildcardID, true
	}
	return numberOf("x", name)
}

func packageID(name PackageName) (uint16, bool) {
	if p := findPackage(name); p != nil {
		return p.ID, true
	}
	return unknownID(string(name))
}

// packageByID returns an entry of the table, or a package with only a name.
func packageByID(id uint16) *Package {
	for i := range table {
		if table[i].ID == id {
			return &table[i]
		}
	}
	return &Package{Name: PackageName(unknownName(id))}
}

// itemID returns the four octets of a PkgdName.
func itemID(kind ItemKind, name Name) (id []byte, item Item, ok bool) {
	pkg, ok := packageID(name.Package())
	if _, item = resolve(kind, name); ok && item.Kind == 0 {
		item.ID, ok = unknownID(name.Item())
	}
	return binary.BigEndian.AppendUint32(nil, uint32(pkg)<<16|uint32(item.ID)), item, ok
}

// itemByID returns an item of the table, or one with only a name.
func itemByID(kind ItemKind, id []byte) Item {
	p, n := packageByID(binary.BigEndian.Uint16(id)), binary.BigEndian.Uint16(id[2:])
	for _, item := range p.Items {
		if item.Kind == kind && item.ID == n {
			return item
		}
	}
	return Item{Name: Name(string(p.Name) + "/" + unknownName(n))}
}

func (item Item) paramByID(id uint16) field {
	for _, f := range item.params {
		if f.id == id {
			return f
		}
	}
	return field{name: Name(numbered("x", id))}
}

// integerOctets is the shortest two's complement of n.
func integerOctets(n int64) []byte {
	b := binary.BigEndian.AppendUint64(nil, uint64(n))
	for len(b) > 1 && b[0] == byte(int8(b[1])>>7) {
		b = b[1:]
	}
	return b
}

func integerOf(b []byte) (n int64, ok bool) {
	if len(b) == 0 || len(b) > 8 {
		return 0, false
	}
	n = int64(int8(b[0]))
	for _, c := range b[1:] {
		n = n<<8 | int64(c)
	}
	return n, true
}

// encode returns the inner tag and content of a value.
func (t valueType) encode(v Value) (tag byte, content []byte, ok bool) {
	if v, ok = t.canonical(v); !ok {
		return 0, nil, false
	}
	switch t.form {
	case formInt:
		n, _ := v.Int()
		return tagInteger, integerOctets(n), true
	case formFixed:
		f, _ := strconv.ParseFloat(string(v), 64)
		return tagInteger, integerOctets(int64(math.Round(f * (1 << 32)))), true
	case formBool:
		if v == Bool(true) {
			return tagBoolean, []byte{0xff}, true
		}
		return tagBoolean, []byte{0}, true
	case formOctets:
		content, ok = v.Octets()
		return tagOctets, content, ok
	case formString:
		if strings.ContainsFunc(string(v), func(r rune) bool { return r > 0x7f }) {
			return tagUTF8, []byte(v), true
		}
		return tagIA5, []byte(v), true
	case formSignal:
		content, _, ok = itemID(SignalItem, Name(v))
		return tagOctets, content, ok
	}
	for _, l := range t.enum {
		if l.name == string(v) {
			return tagEnumerated, integerOctets(int64(l.id)), true
		}
	}
	return 0, nil, false
}

// decode reads one element of a Value, which should hold an encoding of its own.
func (t valueType) decode(b []byte) Value {
	inner, rest, ok := split(b, 0)
	if !ok || inner.cut || len(rest) > 0 {
		inner = element{}
	}
	n, isNumber := integerOf(inner.body)
	isNumber = isNumber && (inner.tag == tagInteger || inner.tag == tagEnumerated)
	switch {
	case t.form == formInt && isNumber:
		return Int(n)
	case t.form == formFixed && isNumber && n >= 0 && n < 1<<52:
		return fixed(float64(n) / (1 << 32))
	case t.form == formBool && len(inner.body) == 1 && (inner.tag == tagBoolean || isNumber):
		return Bool(n != 0)
	case t.form == formOctets && inner.tag == tagOctets:
		return Octets(inner.body)
	case t.form == formString && (inner.tag == tagIA5 || inner.tag == tagUTF8 || inner.tag == tagOctets):
		return Value(inner.body)
	case t.form == formSignal && inner.tag == tagOctets && len(inner.body) == 4:
		return Value(itemByID(SignalItem, inner.body).Name)
	case t.form == formOctets: // some stacks wrap neither octets nor strings
		return Octets(b)
	case t.form == formString:
		return Value(b)
	}
	for _, l := range t.enum {
		if isNumber && n == int64(l.id) {
			return Value(l.name)
		}
	}
	return "x" + Octets(b)
}
