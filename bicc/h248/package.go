package h248

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Package is an entry of the table that both codecs use.
type Package struct {
	Name    PackageName
	ID      uint16
	Version int
	Extends PackageName
	Items   []Item // the inherited ones too
}

// ItemKind tells apart the four name spaces of a package.
type ItemKind uint8

// The kinds of item.
const (
	PropertyItem ItemKind = iota + 1
	EventItem
	SignalItem
	StatisticItem
)

// Item is a property, event, signal or statistic of a Package.
type Item struct {
	Kind ItemKind
	Name Name // under this package, as in "XG/EstBNC"
	Base Name // under the package that defines it, as in "GB/EstBNC"
	ID   uint16

	pkg    uint16    // the id of this package
	typ    valueType // of a property or a statistic
	params []field   // of an event or a signal
}

// field defines a parameter.
type field struct {
	name Name
	id   uint16
	typ  valueType
}

// valueType is the type of a value. The zero valueType is that of an unknown name.
type valueType struct {
	form form
	enum []label
}

type form uint8

const (
	formUnknown form = iota
	formInt
	formFixed // 32.32 fixed point
	formBool
	formOctets
	formString
	formEnum
	formSignal // the name of a signal
)

// label is a name and its number.
type label struct {
	name string
	id   uint16
}

const wildcardID = 0xffff

// Packages returns the table, in the order of the ids.
func Packages() []Package {
	all := slices.Clone(table[1:]) // Annex C is no package
	for i := range all {
		all[i].Items = slices.Clone(all[i].Items)
	}
	return all
}

// LookupPackage finds a package by its name, in any case.
func LookupPackage(name PackageName) (Package, bool) {
	p := findPackage(name)
	if p == nil {
		return Package{}, false
	}
	found := *p
	found.Items = slices.Clone(p.Items)
	return found, true
}

// Lookup finds an item by its name, in any case.
func Lookup(kind ItemKind, name Name) (Item, bool) {
	_, item := resolve(kind, name)
	return *item, item.Kind != 0
}

// Check returns nil if the table has the item, the parameters and their values, and
// otherwise the error that a receiver answers. A wildcard fits any known package.
//
// The result is a descriptor for a reply. Compare it with nil before it is made an error.
func Check(kind ItemKind, name Name, params Parameters) *Error {
	_, item := resolve(kind, name)
	switch {
	case name != "*/*" && findPackage(name.Package()) == nil:
		return Errorf(CodeUnknownPackage, "package %s is unknown", name.Package())
	case item.Kind == 0 && name.Item() != "*":
		return Errorf(CodeNoSuchProperty+Code(kind-PropertyItem), "%s is not in its package", name)
	}
	for _, p := range params {
		f := item.param(p.Name)
		if f.typ.form == formUnknown {
			return Errorf(CodeUnknownParameter, "%s has no parameter %s", name, p.Name)
		}
		if err := f.typ.check(p); err != nil {
			return err
		}
	}
	return nil
}

// CheckProperty is Check for a property and its values.
func CheckProperty(p Parameter) *Error {
	if err := Check(PropertyItem, p.Name, nil); err != nil {
		return err
	}
	_, item := resolve(PropertyItem, p.Name)
	return item.typ.check(p)
}

func (t valueType) check(p Parameter) *Error {
	for _, v := range p.Values {
		if _, ok := t.canonical(v); !ok && v != Choose {
			return Errorf(CodeUnknownValue, "%s cannot be %.40s", p.Name, v)
		}
	}
	return nil
}

func findPackage(name PackageName) *Package {
	if strings.EqualFold(string(name), "srvtm") { // as Q.1950 A.10 prints it
		name = "srvtn"
	}
	for i := range table {
		if p := &table[i]; len(p.Name) == len(name) && strings.EqualFold(string(p.Name), string(name)) {
			return p
		}
	}
	return nil
}

// spellings finds the items of each kind as the table spells them, and in lower case.
var spellings = func() (byKind [StatisticItem + 1]map[Name]*Item) {
	for kind := range byKind {
		byKind[kind] = map[Name]*Item{}
	}
	for _, p := range table {
		for i := range p.Items {
			item := &p.Items[i]
			byKind[item.Kind][item.Name], byKind[item.Kind][Name(strings.ToLower(string(item.Name)))] = item, item
		}
	}
	return byKind
}()

// noItem stands for what the table lacks.
var noItem = &Item{}

// resolve returns the table's spelling of a name, and its item or noItem.
func resolve(kind ItemKind, name Name) (Name, *Item) {
	if kind <= StatisticItem {
		if item := spellings[kind][name]; item != nil {
			return item.Name, item
		}
	}
	p := findPackage(name.Package())
	if p == nil {
		return Name(strings.ToLower(string(name))), noItem
	}
	want := name.Item()
	if p.Name == "xsrvtn" && strings.EqualFold(want, "srtd") { // as Q.1950 A.11.3.4 prints it
		want = "srdt"
	}
	for i := range p.Items {
		if item := &p.Items[i]; item.Kind == kind && strings.EqualFold(string(item.Name[len(p.Name)+1:]), want) {
			return item.Name, item
		}
	}
	return Name(string(p.Name) + "/" + strings.ToLower(want)), noItem
}

// param returns the definition of a parameter, or one with only its name.
func (item *Item) param(name Name) field {
	for _, f := range item.params {
		if strings.EqualFold(string(f.name), string(name)) {
			return f
		}
	}
	return field{name: Name(strings.ToLower(string(name)))}
}

// canonical returns the one spelling of v, or v and false if it does not fit the type.
func (t valueType) canonical(v Value) (Value, bool) {
	s := string(v)
	switch t.form {
	case formInt:
		base := 10
		if len(s) > 2 && strings.EqualFold(s[:2], "0x") {
			s, base = s[2:], 16
		}
		if n, err := strconv.ParseInt(s, base, 64); err == nil {
			return Int(n), true
		}
	case formFixed:
		if f, err := strconv.ParseFloat(s, 64); err == nil && f >= 0 && f < 1<<20 {
			return fixed(f), true
		}
	case formBool:
		switch strings.ToLower(s) {
		case "on", "1", "true", "reuse_idle": // the last is Q.1950 A.5.1.1's
			return "on", true
		case "off", "0", "false", "not_reuse_idle":
			return "off", true
		}
	case formOctets:
		if len(s)%2 == 0 && madeOf(s, &upperHexChars) {
			return v, true
		}
		if v.isOctets() {
			return Value(strings.ToUpper(s)), true
		}
	case formString:
		return v, true
	case formEnum:
		for _, l := range t.enum {
			if strings.EqualFold(l.name, s) {
				return Value(l.name), true
			}
		}
	case formSignal:
		if strings.Contains(s, "/") {
			name, _ := resolve(SignalItem, Name(s))
			return Value(name), true
		}
	}
	return v, false
}

// fixed writes f with the nine decimals at most that 32 bits of fraction can keep.
func fixed(f float64) Value {
	return Value(strings.TrimSuffix(strings.TrimRight(fmt.Sprintf("%.9f", f), "0"), "."))
}
