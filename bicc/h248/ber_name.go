package h248

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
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

// itemID returns the four octets of a PkgdName, as a number.
func itemID(kind ItemKind, name Name) (id uint32, item *Item, ok bool) {
	if _, item = resolve(kind, name); item != noItem {
		return item.pkgdName(), item, true
	}
	pkg, okPackage := packageID(name.Package())
	n, okItem := unknownID(name.Item())
	return uint32(pkg)<<16 | uint32(n), item, okPackage && okItem
}

// numbers finds the items of each kind by their PkgdNames.
var numbers = index(func(item *Item) []uint32 { return []uint32{item.pkgdName()} })

func (item *Item) pkgdName() uint32 { return uint32(item.pkg)<<16 | uint32(item.ID) }

// itemByID returns an item of the table, or one with only a name.
func itemByID(kind ItemKind, id uint32) *Item {
	if item := numbers[kind][id]; item != nil {
		return item
	}
	return &Item{Name: Name(string(packageByID(uint16(id>>16)).Name) + "/" + unknownName(uint16(id)))}
}

func (item *Item) paramByID(id uint16) field {
	for _, f := range item.params {
		if f.id == id {
			return f
		}
	}
	return field{name: Name(numbered("x", id))}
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

// typed writes a value as its own type, or writes nothing and reports that it cannot.
func (w *berWriter) typed(t valueType, v Value) bool {
	v, ok := t.canonical(v)
	if !ok {
		return false
	}
	switch t.form {
	case formInt:
		n, _ := v.Int()
		w.integer(tagInteger, n)
	case formFixed:
		f, _ := strconv.ParseFloat(string(v), 64)
		w.integer(tagInteger, int64(math.Round(f*(1<<32))))
	case formBool:
		w.truth(tagBoolean, v == Bool(true))
	case formOctets:
		w.nest(tagOctets, func() { w.b = v.appendOctets(w.b) })
	case formString:
		if strings.ContainsFunc(string(v), func(r rune) bool { return r > 0x7f }) {
			w.raw(tagUTF8, []byte(v))
		} else {
			w.raw(tagIA5, []byte(v))
		}
	case formSignal:
		id, _, ok := itemID(SignalItem, Name(v))
		if !ok {
			return false
		}
		w.word(tagOctets, id)
	case formEnum:
		i := slices.IndexFunc(t.enum, func(l label) bool { return l.name == string(v) })
		w.integer(tagEnumerated, int64(t.enum[i].id))
	}
	return true
}

// decode reads one element of a Value, which should hold an encoding of its own.
func (t valueType) decode(b []byte) Value {
	inner, end, ok := split(b, 0, 0)
	if !ok || inner.cut || end < len(b) {
		inner = element{}
	}
	body := b[inner.start:inner.end]
	n, isNumber := integerOf(body)
	isNumber = isNumber && (inner.tag == tagInteger || inner.tag == tagEnumerated)
	switch {
	case t.form == formInt && isNumber:
		return Int(n)
	case t.form == formFixed && isNumber && n >= 0 && n < 1<<52:
		return fixed(float64(n) / (1 << 32))
	case t.form == formBool && len(body) == 1 && (inner.tag == tagBoolean || isNumber):
		return Bool(n != 0)
	case t.form == formOctets && inner.tag == tagOctets:
		return Octets(body)
	case t.form == formString && (inner.tag == tagIA5 || inner.tag == tagUTF8 || inner.tag == tagOctets):
		return Value(body)
	case t.form == formSignal && inner.tag == tagOctets && len(body) == 4:
		return Value(itemByID(SignalItem, binary.BigEndian.Uint32(body)).Name)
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
