// Package digitmap parses and matches the digit maps by which an MTA knows that
// a number is complete (ITU-T J.162 6.1.5).
//
// After each key, apply all the keys so far with [Map.Match]. While they are
// [Incomplete], wait for [Map.Timeout], and if no key comes add the letter [Timer].
package digitmap

import (
	"fmt"
	"strings"
	"time"
)

// Timer stands in a dial string for the expiry of the inter-digit timer.
const Timer = 'T'

// The inter-digit timer's default values.
const (
	// PartialTimeout (Tpar) runs while at least one more digit is needed.
	PartialTimeout = 16 * time.Second
	// CriticalTimeout (Tcrit) runs when its expiry alone would complete the number.
	CriticalTimeout = 4 * time.Second
)

// MaxSize is the longest map that [Parse] takes: twice what an MTA must.
const MaxSize = 4096

const letters = "0123456789*#ABCDT"

// A letterSet has one bit for each of letters.
type letterSet uint32

const anyDigit letterSet = 1<<10 - 1

func setOf(letter byte) letterSet {
	if i := strings.IndexByte(letters, letter); i >= 0 {
		return 1 << i
	}
	return 0
}

type position struct {
	letters letterSet
	repeats bool
}

// A Map is a parsed digit map. The zero Map matches nothing.
type Map struct{ alternatives [][]position }

// Parse reads a digit map:
//
//	map      = string / "(" string *( "|" string ) ")"
//	string   = 1*( position [ "." ] )
//	position = letter / "x" / "[" 1*( letter / digit "-" digit ) "]"
func Parse(text string) (Map, error) {
	if len(text) > MaxSize {
		return Map{}, fmt.Errorf("digitmap: %d bytes is over the limit of %d", len(text), MaxSize)
	}
	list := strings.ToUpper(strings.Join(strings.Fields(text), ""))
	if strings.HasPrefix(list, "(") && strings.HasSuffix(list, ")") {
		list = list[1 : len(list)-1]
	}
	var m Map
	for s := range strings.SplitSeq(list, "|") {
		alternative, fault := parseString(s)
		if fault != "" {
			return Map{}, fmt.Errorf("digitmap: %q: %s", s, fault)
		}
		m.alternatives = append(m.alternatives, alternative)
	}
	return m, nil
}

func parseString(s string) (positions []position, fault string) {
	if s == "" {
		return nil, "an alternative is empty"
	}
	for s != "" {
		p := position{letters: setOf(s[0])}
		rest := s[1:]
		switch s[0] {
		case 'X':
			p.letters = anyDigit
		case '[':
			inside, after, closed := strings.Cut(rest, "]")
			if p.letters, rest = parseRange(inside), after; !closed {
				return nil, "a [ is not closed"
			}
		}
		if p.letters == 0 {
			return nil, fmt.Sprintf("cannot read %q", s[:len(s)-len(rest)])
		}
		s, p.repeats = strings.CutPrefix(rest, ".")
		if p.letters&setOf(Timer) != 0 && s != "" {
			return nil, "the timer may only come last"
		}
		positions = append(positions, p)
	}
	return positions, ""
}

// parseRange returns the empty set if any of s is wrong.
func parseRange(s string) (set letterSet) {
	for s != "" {
		first, last, width := setOf(s[0]), setOf(s[0]), 1
		if len(s) >= 3 && s[1] == '-' {
			first, last, width = first&anyDigit, setOf(s[2])&anyDigit, 3
		}
		if first == 0 || last < first {
			return 0
		}
		set |= last<<1 - first
		s = s[width:]
	}
	return set
}

// A Result says where a dial string stands against a map.
type Result uint8

// The results. The MTA reports the string on a Match or a Mismatch.
const (
	// Mismatch means that no further letter can produce a match.
	Mismatch Result = iota
	// Incomplete means that more letters may.
	Incomplete
	// Match means that the string is one of the alternatives. The shortest match wins.
	Match
)

func (r Result) String() string {
	switch r {
	case Match:
		return "match"
	case Incomplete:
		return "incomplete"
	default:
		return "mismatch"
	}
}

// Match applies a dial string, in upper case, to the map.
func (m Map) Match(dialled string) Result {
	best := Mismatch
	for _, alternative := range m.alternatives {
		best = max(best, match(alternative, dialled))
	}
	return best
}

// Timeout returns how long to wait for the letter after an incomplete string.
func (m Map) Timeout(dialled string) time.Duration {
	if m.Match(dialled+string(Timer)) == Match {
		return CriticalTimeout
	}
	return PartialTimeout
}

// match tracks every position that the string could have reached, and so never backtracks.
func match(positions []position, dialled string) Result {
	at, next := make([]bool, len(positions)+1), make([]bool, len(positions)+1)
	skipRepeats := func() {
		for i, p := range positions {
			at[i+1] = at[i+1] || at[i] && p.repeats
		}
	}
	at[0] = true
	skipRepeats()
	for _, letter := range []byte(dialled) {
		alive := false
		for i, p := range positions {
			if !at[i] || p.letters&setOf(letter) == 0 {
				continue
			}
			alive = true
			if p.repeats {
				next[i] = true
			} else {
				next[i+1] = true
			}
		}
		if !alive {
			return Mismatch
		}
		at, next = next, at
		clear(next)
		skipRepeats()
	}
	if at[len(positions)] {
		return Match
	}
	return Incomplete
}
