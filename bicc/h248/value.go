package h248

import (
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
)

// Name names a package's item, as in "GB/BNCChange", "GB/*" or "*/*", or a parameter,
// as in "Type". A part that is not in the table is in lower case if it came in text,
// and is "x" and its id if it came in BER, as in "x8001/x0002".
type Name string

// PackageName names a package, as in "GB".
type PackageName string

// Package returns the part before the slash.
func (n Name) Package() PackageName {
	p, _, _ := strings.Cut(string(n), "/")
	return PackageName(p)
}

// Item returns the part after the slash.
func (n Name) Item() string {
	_, item, _ := strings.Cut(string(n), "/")
	return item
}

// Value is a value in text form, without quotes. Parse spells it one way: an enumeration
// as in the table, an integer in decimal, a boolean as "on" or "off", and octets in
// upper-case hex. A value that does not fit its type, or has none that is known, stays as
// it came in text; from BER it is "x" and its whole encoding in hex.
type Value string

// Choose asks the gateway to pick the value.
const Choose Value = "$"

// Int returns the Value of an integer.
func Int(n int64) Value { return Value(strconv.FormatInt(n, 10)) }

// Bool returns the Value of a boolean.
func Bool(on bool) Value {
	if on {
		return "on"
	}
	return "off"
}

// Octets returns the Value of an octet string.
func Octets(b []byte) Value { return Value(appendHex(make([]byte, 0, 64), b)) }

// appendHex is [hex.AppendEncode] in upper case.
func appendHex(text, b []byte) []byte {
	const digits = "0123456789ABCDEF"
	text = slices.Grow(text, 2*len(b))[:len(text)+2*len(b)]
	out := text[len(text)-2*len(b):]
	for i, c := range b {
		out[2*i], out[2*i+1] = digits[c>>4], digits[c&0x0f]
	}
	return text
}

// Int returns v as an integer, if it is one.
func (v Value) Int() (int64, bool) {
	n, err := strconv.ParseInt(string(v), 10, 64)
	return n, err == nil
}

// Bool returns v as a boolean, if it is one.
func (v Value) Bool() (on, ok bool) { return v == "on", v == "on" || v == "off" }

// Octets returns v as an octet string, if it is one.
func (v Value) Octets() ([]byte, bool) {
	b, err := hex.DecodeString(string(v))
	return b, err == nil
}

func (v Value) isOctets() bool { return len(v)%2 == 0 && span(string(v), &hexChars) == len(v) }

// appendOctets appends the octets of a value that has them.
func (v Value) appendOctets(b []byte) []byte {
	b, _ = hex.AppendDecode(b, []byte(v))
	return b
}

// Parameter is a property, a statistic, or a parameter of an event or a signal.
type Parameter struct {
	Name     Name
	Values   []Value
	Relation Relation
}

// Relation says how a Parameter relates to its Values.
type Relation uint8

// The relations.
const (
	Equal   Relation = iota // the value, or any one of several
	Greater                 // than one value
	Less                    // than one value
	Unequal                 // to one value
	Range                   // from the first value to the second
	AllOf                   // a sub-list
)

// Set returns the Parameter name = v.
func Set(name Name, v Value) Parameter { return Parameter{Name: name, Values: []Value{v}} }

// Parameters is a list of parameters, in the order of the wire.
type Parameters []Parameter

// Find returns the first parameter of that name.
func (ps Parameters) Find(name Name) (Parameter, bool) {
	for _, p := range ps {
		if p.Name == name {
			return p, true
		}
	}
	return Parameter{}, false
}

// Get returns the first value of the named parameter, or "" if there is none.
func (ps Parameters) Get(name Name) Value {
	if p, _ := ps.Find(name); len(p.Values) > 0 {
		return p.Values[0]
	}
	return ""
}
