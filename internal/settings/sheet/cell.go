package sheet

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// formulaStarts are the characters that make a spreadsheet compute a cell, and the one that stops it.
const formulaStarts = "=+-@'"

// Guard returns a cell that a spreadsheet shows as text, and that [Text] reads as Plain(s).
func Guard(s string) string {
	if s = Plain(s); s != "" && strings.Contains(formulaStarts, s[:1]) {
		return "'" + s
	}
	return s
}

// Plain puts text on one line, with single spaces and composed accents.
func Plain(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return s
	}
	return norm.NFC.String(strings.Join(strings.FieldsFunc(s, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || r == '\u200b' || r == '\ufeff'
	}), " "))
}

// Text returns what a cell says, less what was put around it to keep a spreadsheet off.
func Text(cell string) string { return strings.TrimSpace(Unwrap(Plain(cell))) }

// Unwrap undoes ="0123" and '0123. The apostrophe of a name such as 't Hart stays.
func Unwrap(s string) string {
	switch {
	case len(s) >= 3 && strings.HasPrefix(s, `="`) && strings.HasSuffix(s, `"`):
		return strings.ReplaceAll(s[2:len(s)-1], `""`, `"`)
	case len(s) >= 2 && s[0] == '\'' && strings.ContainsAny(s[1:2], formulaStarts+"0123456789"):
		return s[1:]
	}
	return s
}

var (
	exponent = regexp.MustCompile(`^\+?(\d)(?:[.,](\d+))?[Ee]\+?(\d{1,3})$`)
	// Two places at most: 555.0000 is how some write a telephone number.
	zeroPlaces = regexp.MustCompile(`^(\+?\d+|[1-9]\d{0,2}(?:[, ']\d{3})+)\.00?$|^(\+?\d+|[1-9]\d{0,2}(?:[. ']\d{3})+),00?$`)
	thousands  = regexp.MustCompile(`^\+?[1-9]\d{0,2}(?:[,']\d{3})+$`)

	ruins = []struct {
		form *regexp.Regexp
		what string
	}{
		{regexp.MustCompile(`^-\d+(?:[.,]\d+)?$`), "worked out as a sum"}, // +1-202-555-0100 is -856
		{regexp.MustCompile(`^\d+[.,]\d\d?$|^[1-9]\d{4,}[.,]0{3,}$`), "made a decimal"},
		{regexp.MustCompile(`^\d\d?[-/.]\d\d?[-/.](?:19|20)\d\d$|^(?:19|20)\d\d-[01]\d-[0-3]\d$|^\d\d?-\pL{3}$|^\pL{3}-\d\d$`), "made a date"},
		{regexp.MustCompile(`^#{3,}$|^#\pL.*|^Err:\d+$`), "replaced with an error"},
	}
)

func ruined(s, what string) error {
	return fmt.Errorf("%q is a number that a spreadsheet has %s; format the column as text and type it again", s, what)
}

func isDigits(s string) bool { return !strings.ContainsFunc(s, isNotDigit) }
func isNotDigit(r rune) bool { return r < '0' || r > '9' }

// IsRounded reports whether s is written as 2.03E+09 is.
func IsRounded(s string) bool { return strings.Contains(s, "+") && exponent.MatchString(s) }

// Code reads text that may be a number, such as a user name. It takes off a number's
// format, and refuses one whose digits are lost.
func Code(s string) (string, error) {
	if isDigits(s) || isNotDigit(rune(s[0])) && s[0] != '+' {
		return s, nil
	}
	if IsRounded(s) {
		return fromExponent(s)
	}
	if m := zeroPlaces.FindStringSubmatch(s); m != nil {
		return ungrouped.Replace(m[1] + m[2]), nil
	}
	if thousands.MatchString(s) {
		return ungrouped.Replace(s), nil
	}
	return s, nil
}

var ungrouped = strings.NewReplacer(",", "", ".", "", " ", "", "'", "")

// fromExponent takes a number only if each of its digits is there.
func fromExponent(s string) (string, error) {
	const precision = 15
	m := exponent.FindStringSubmatch(s)
	if power, _ := strconv.Atoi(m[3]); power != len(m[2]) || power >= precision {
		return "", ruined(s, "rounded")
	}
	return m[1] + m[2], nil
}

// Number is like [Code] for a telephone number. What it returns may still have a person's punctuation.
func Number(s string) (string, error) {
	if isDigits(strings.TrimPrefix(s, "+")) {
		return s, nil
	}
	s = strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Cf, r): // address books put direction marks around a number
			return -1
		case unicode.Is(unicode.Pd, r), r == '−':
			return '-'
		case strings.ContainsRune("‘’`", r):
			return '\''
		}
		return r
	}, norm.NFKC.String(s))
	s = strings.TrimPrefix(strings.Trim(s, `'" `), "tel:")
	if strings.HasPrefix(s, "+") { // +44 (0)20: the 0 is dialled only from within the country
		s = strings.Replace(s, "(0)", "", 1)
	}
	if exponent.MatchString(s) {
		return fromExponent(s)
	}
	s, _ = Code(s)
	for _, ruin := range ruins {
		if ruin.form.MatchString(s) {
			return "", ruined(s, ruin.what)
		}
	}
	return s, nil
}
