package cluster

import (
	"encoding/hex"
	"fmt"
	"iter"
	"math/bits"
)

// NumGroups is how many groups the lines fall into, however many lines there are.
const NumGroups = 256

// Groups is a set of groups.
type Groups [NumGroups / 8]byte

// Has reports whether a group is in the set.
func (s Groups) Has(g uint8) bool { return s[g/8]&(1<<(g%8)) != 0 }

// Add puts a group in the set.
func (s *Groups) Add(g uint8) { s[g/8] |= 1 << (g % 8) }

func (s *Groups) remove(g uint8) { s[g/8] &^= 1 << (g % 8) }

// Len counts the groups.
func (s Groups) Len() (n int) {
	for _, b := range s {
		n += bits.OnesCount8(b)
	}
	return n
}

func (s Groups) union(other Groups) Groups {
	for i := range s {
		s[i] |= other[i]
	}
	return s
}

func (s Groups) without(other Groups) Groups {
	for i := range s {
		s[i] &^= other[i]
	}
	return s
}

func (s Groups) all() iter.Seq[uint8] {
	return func(yield func(uint8) bool) {
		for g := range NumGroups {
			if s.Has(uint8(g)) && !yield(uint8(g)) {
				return
			}
		}
	}
}

func everyGroup() (s Groups) {
	for i := range s {
		s[i] = 0xFF
	}
	return s
}

// MarshalText writes the set in hexadecimal.
func (s Groups) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText reads it.
func (s *Groups) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(s)) {
		return fmt.Errorf("a set of groups has %d digits, and not %d", hex.EncodedLen(len(s)), len(text))
	}
	_, err := hex.Decode(s[:], text)
	return err
}
