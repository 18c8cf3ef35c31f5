// Package dialplan gives each telephone number one form, however it was dialled.
package dialplan

import (
	"fmt"
	"iter"
	"slices"
	"strings"
)

// MaxDigits is the longest number taken: E.164's 15, with room for prefixes and codes.
const MaxDigits = 32

// A Number is digits, * and #, after a + if it is a whole E.164 number. "" is no number.
type Number string

// IsGlobal reports whether n is an E.164 number.
func (n Number) IsGlobal() bool { return strings.HasPrefix(string(n), "+") }

// Digits returns n without its +.
func (n Number) Digits() string { return strings.TrimPrefix(string(n), "+") }

// Parse reads a number as it is written, dropping spaces and punctuation.
func Parse(text string) (Number, error) {
	kept := make([]byte, 0, 1+MaxDigits)
	for _, r := range text {
		switch {
		case r >= '0' && r <= '9', r == '*', r == '#', r == '+' && len(kept) == 0:
			kept = append(kept, byte(r))
		case !strings.ContainsRune(" \t\u00a0-\u2010\u2011\u2013.()/", r):
			return "", fmt.Errorf("%q is not a telephone number", text)
		}
	}
	n := Number(kept)
	if n.Digits() == "" || len(n.Digits()) > MaxDigits {
		return "", fmt.Errorf("%q is not a telephone number of 1 to %d digits", text, MaxDigits)
	}
	return n, nil
}

// A Plan is the numbering where the gateway stands. The zero Plan leaves numbers
// as they are, and matches them digit for digit.
type Plan struct {
	Country, Area                       string
	NationalPrefix, InternationalPrefix string
	// LocalLength is the number of digits in a number dialled without its area
	// code. Anything shorter is a service code, such as 112.
	LocalLength int
}

// Normalise parses a number and makes it an E.164 one where the plan can.
func (p Plan) Normalise(text string) (Number, error) {
	n, err := Parse(text)
	digits := string(n)
	if err != nil || p.Country == "" || n.IsGlobal() || len(digits) < p.LocalLength || strings.ContainsAny(digits, "*#") {
		return n, err
	}
	if rest, ok := cutPrefix(digits, p.InternationalPrefix); ok {
		return Number("+" + rest), nil
	}
	if rest, ok := cutPrefix(digits, p.NationalPrefix); ok {
		return p.FromNational(Number(rest)), nil
	}
	if len(digits) == p.LocalLength {
		return p.FromNational(Number(p.Area + digits)), nil
	}
	return p.FromNational(n), nil
}

func cutPrefix(digits, prefix string) (string, bool) {
	rest, ok := strings.CutPrefix(digits, prefix)
	return rest, ok && prefix != "" && rest != ""
}

// FromNational adds the country code to a national significant number.
func (p Plan) FromNational(n Number) Number {
	if p.Country == "" {
		return n
	}
	return Number("+"+p.Country) + n
}

// ToNational returns the national significant number of a number in our country.
func (p Plan) ToNational(n Number) (string, bool) {
	if p.Country == "" {
		return string(n), !n.IsGlobal()
	}
	return strings.CutPrefix(string(n), "+"+p.Country)
}

// A Key is equal for two normalised numbers exactly when they reach the same place.
type Key string

// Key returns the form in which n is matched.
func (p Plan) Key(n Number) Key {
	if p.Country == "" {
		return Key(n.Digits())
	}
	return Key(n)
}

// PrefixKey returns the form in which a trunk's prefix is matched. Under a plan
// a prefix is the start of an E.164 number, with or without its +.
func (p Plan) PrefixKey(prefix Number) Key {
	if prefix == "" {
		return ""
	}
	return p.Key(Number("+" + prefix.Digits()))
}

// Prefixes yields the prefix keys that would match a number, the longest first.
// Under a plan, a service code such as 112 matches only a prefix that is all of it.
func (p Plan) Prefixes(number Key) iter.Seq[Key] {
	return func(yield func(Key) bool) {
		if p.Country != "" && !Number(number).IsGlobal() {
			_ = yield(p.PrefixKey(Number(number))) && yield("")
			return
		}
		for n := len(number); n >= 0 && yield(number[:n]); n-- {
		}
	}
}

// Spellings yields every way to write a normalised number: in E.164 form, and as
// it could be dialled from here.
func (p Plan) Spellings(n Number) iter.Seq[string] {
	spellings := []string{string(n)}
	switch national, isOurs := p.ToNational(n); {
	case p.Country == "":
		spellings = []string{n.Digits(), "+" + n.Digits()}
	case isOurs:
		spellings = append(spellings, national, p.NationalPrefix+national, strings.TrimPrefix(national, p.Area))
	case n.IsGlobal():
		spellings = append(spellings, p.InternationalPrefix+n.Digits())
	}
	return slices.Values(spellings)
}
