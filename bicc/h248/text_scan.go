package h248

import (
	"iter"
	"strconv"
	"strings"
)

// scanner reads the words and marks of H.248.1 Annex B.
type scanner struct {
	reader
	s   string
	pos int
}

func (p *scanner) fail(code Code, format string, args ...any) { p.failAt(p.pos, code, format, args...) }

func (p *scanner) expected(what string) {
	if p.pos >= len(p.s) {
		p.fail(p.level, "expected %s, but the message ends", what)
	} else {
		p.fail(p.level, "expected %s before %.20q", what, p.s[p.pos:])
	}
}

// peek skips space and comments, and returns the next character, or zero at the end or after a fault.
func (p *scanner) peek() byte {
	if p.fault != nil {
		return 0
	}
	s, i := p.s, p.pos
	for ; i < len(s); i++ {
		if c := s[i]; c == ';' {
			i += span(s[i:], &lineChars) - 1
		} else if !spaceChars[c] {
			p.pos = i
			return c
		}
	}
	p.pos = i
	return 0
}

func (p *scanner) atEnd() bool { return p.peek() == 0 && (p.fault != nil || p.pos == len(p.s)) }

func (p *scanner) accept(c byte) bool {
	if p.peek() != c {
		return false
	}
	p.pos++
	return true
}

func (p *scanner) expect(c byte) {
	if !p.accept(c) {
		p.expected("'" + string(rune(c)) + "'")
	}
}

// maybeWord returns the next word, or "" if something else is next.
func (p *scanner) maybeWord() string {
	if p.peek() == 0 {
		return ""
	}
	start := p.pos
	p.pos += span(p.s[start:], &safeChars)
	return p.s[start:p.pos]
}

func (p *scanner) word() string {
	w := p.maybeWord()
	if w == "" {
		p.expected("a word")
	}
	return w
}

// acceptToken reads t if it is next.
func (p *scanner) acceptToken(t token) bool {
	start := p.pos
	if t.is(p.maybeWord()) {
		return true
	}
	p.pos = start
	return false
}

// assigned reads "= word".
func (p *scanner) assigned() string {
	p.expect('=')
	return p.word()
}

// through returns the text before the next end, and steps over that.
func (p *scanner) through(end byte) string {
	n := strings.IndexByte(p.s[p.pos:], end)
	if n < 0 || p.fault != nil {
		p.fail(p.level, "'%c' is missing", end)
		return ""
	}
	p.pos += n + 1
	return p.s[p.pos-n-1 : p.pos-1]
}

// text reads a word or a quoted string. That may span lines, as Q.1950 A.7 needs.
func (p *scanner) text() (s string, quoted bool) {
	if p.accept('"') {
		return p.through('"'), true
	}
	return p.word(), false
}

// octetString reads the rest of a Local or Remote descriptor.
func (p *scanner) octetString() string {
	start := p.pos
	for strings.HasSuffix(p.through('}'), `\`) {
		continue // an escaped brace
	}
	if p.fault != nil {
		return ""
	}
	return strings.ReplaceAll(p.s[start:p.pos-1], `\}`, "}")
}

func (p *scanner) number(w string, most uint32) uint32 {
	n, err := strconv.ParseUint(w, 10, 32)
	if err != nil || n > uint64(most) {
		p.fail(p.level, "%.20q is not a number up to %d", w, most)
		return 0
	}
	return uint32(n)
}

func (p *scanner) enum(w string, ts tokens) uint8 {
	n := ts.find(w)
	if n == 0 {
		p.fail(CodeUnknownValue, "%.20q is not a value like %s", w, ts[0].long)
	}
	return n
}

// member returns the bit of a set that w names.
func (p *scanner) member(w string, ts tokens) uint16 { return 1 << p.enum(w, ts) >> 1 }

// block runs once for each member of a list in braces, and yields its first word.
// The list may be empty or absent.
func (p *scanner) block() iter.Seq[string] {
	return func(yield func(string) bool) {
		if !p.accept('{') || p.accept('}') {
			return
		}
		for more := true; more; more = p.accept(',') {
			if w := p.word(); p.fault != nil || !yield(w) {
				return
			}
		}
		p.expect('}')
	}
}

// skipTransaction moves from the start of a bad transaction to the start of the next.
// It counts no braces, as they may be what is wrong; but it looks into no string or SDP.
func (p *scanner) skipTransaction() {
	for first, value := true, false; !p.atEnd(); first = false {
		start := p.pos
		w := p.maybeWord()
		switch kind := TransactionKind(kindTokens.find(w)); {
		case w == "":
			if p.pos++; p.s[start] == '"' {
				p.through('"')
			}
		case value || first:
		case tokLocal.is(w) || tokRemote.is(w):
			if p.accept('{') {
				p.octetString()
			}
		case kind == Ack && p.peek() == '{', kind != 0 && p.accept('=') && isDigits(p.maybeWord()) && p.peek() == '{':
			p.pos = start
			return
		default:
			p.pos = start + len(w)
		}
		value = p.s[start] == '='
	}
	p.pos, p.fault = len(p.s), nil
}
