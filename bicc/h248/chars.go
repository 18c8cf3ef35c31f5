package h248

// charSet marks the octets that may stand in a kind of text.
type charSet [256]bool

const (
	numeric      = "0123456789"
	alphanumeric = numeric + "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
)

// The sets, most of them from the grammar of H.248.1 B.2.
var (
	safeChars     = charsOf(alphanumeric + "+-&!_/'?@^`~*$\\()%|.") // of a word
	nameChars     = charsOf(alphanumeric + "_")
	pathChars     = charsOf(alphanumeric + "_/*$@-.")
	domainChars   = charsOf(alphanumeric + "-.")
	digitMapChars = charsOf(alphanumeric + "()[]|.-*#")
	digitChars    = charsOf(numeric)
	hexChars      = charsOf(numeric + "ABCDEFabcdef")
	upperHexChars = charsOf(numeric + "ABCDEF")
	spaceChars    = charsOf(" \t\r\n")
	lineChars     = charsOf("\r\n").others()
	sdpChars      = charsOf("\r\n\x00").others()
)

func charsOf(members string) (set charSet) {
	for i := range len(members) {
		set[members[i]] = true
	}
	return set
}

func (set charSet) others() (others charSet) {
	for c, member := range set {
		others[c] = !member
	}
	return others
}

// span counts the members at the start of s.
func span(s string, set *charSet) int {
	for i, c := range []byte(s) {
		if !set[c] {
			return i
		}
	}
	return len(s)
}

// madeOf reports whether s is one or more members of the set.
func madeOf(s string, set *charSet) bool { return s != "" && span(s, set) == len(s) }

func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }

func isDigits(s string) bool { return madeOf(s, &digitChars) }

// trimEnd drops the spaces and line ends that end s.
func trimEnd(s string) string {
	for s != "" && spaceChars[s[len(s)-1]] {
		s = s[:len(s)-1]
	}
	return s
}
