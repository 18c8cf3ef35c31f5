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

func (item *Item) pkgdName() uint32 { return uint32(item.pkg)<<16 | uint32(item.ID) }

// An itemKey is an item's kind and id, which are unique in its package.
type itemKey struct {
	kind ItemKind
	id   uint16
	item *Item
}

// itemKeys has those of each package, under its id.
var itemKeys = func() [][]itemKey {
	all := make([][]itemKey, table[len(table)-1].ID+1)
	for _, p := range table {
		for i, item := range p.Items {
			all[p.ID] = append(all[p.ID], itemKey{item.Kind, item.ID, &p.Items[i]})
		}
	}
	return all
}()

// itemByID returns an item of the table, or one with only a name.
func itemByID(kind ItemKind, id uint32) *Item {
	if int(id>>16) < len(itemKeys) {
		for _, key := range itemKeys[id>>16] {
			if key.id == uint16(id) && key.kind == kind {
				return key.item
			}
		}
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

// typed reads one element of a Value, which should hold an encoding of its own.
func (p *berParser) typed(t *valueType, b []byte) Value {
	var tag byte
	var body []byte
	if len(b) >= 2 && b[1] < 0x80 && int(b[1]) == len(b)-2 {
		tag, body = b[0], b[2:]
	} else if inner := split(b, 0, 0); !inner.cut && inner.after == len(b) {
		tag, body = inner.tag, b[inner.start:inner.end]
	}
	switch t.form {
	case formOctets:
		if tag != tagOctets { // some stacks wrap neither octets nor strings
			body = b
		}
		return Value(p.share(appendHex(make([]byte, 0, 64), body)))
	case formString:
		if tag != tagIA5 && tag != tagUTF8 && tag != tagOctets {
			body = b
		}
		return Value(p.share(body))
	}
	n, isNumber := integerOf(body)
	isNumber = isNumber && (tag == tagInteger || tag == tagEnumerated)
	switch {
	case t.form == formInt && isNumber:
		return Int(n)
	case t.form == formFixed && isNumber && n >= 0 && n < 1<<52:
		return fixed(float64(n) / (1 << 32))
	case t.form == formBool && len(body) == 1 && (tag == tagBoolean || isNumber):
		return Bool(n != 0)
	case t.form == formSignal && tag == tagOctets && len(body) == 4:
		return Value(itemByID(SignalItem, binary.BigEndian.Uint32(body)).Name)
	}
	for _, l := range t.enum {
		if isNumber && n == int64(l.id) {
			return Value(l.name)
		}
	}
	return "x" + Octets(b)
}
