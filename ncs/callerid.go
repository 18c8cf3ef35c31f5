package ncs

import (
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// maxCallerText is more than any display shows.
const maxCallerText = 50

// plainLetters spells what Unicode does not decompose into an ASCII letter and a mark.
var plainLetters = strings.NewReplacer(
	"ß", "ss", "ẞ", "SS", "æ", "ae", "Æ", "AE", "œ", "oe", "Œ", "OE", "þ", "th", "Þ", "Th",
	"ø", "o", "Ø", "O", "ł", "l", "Ł", "L", "đ", "d", "Đ", "D", "ð", "d", "Ð", "D",
	"ħ", "h", "Ħ", "H", "ŧ", "t", "Ŧ", "T", "ŋ", "ng", "Ŋ", "Ng", "ə", "e", "Ə", "E", "ı", "i", "ĸ", "k",
	"‘", "'", "’", "'", "ʻ", "'", "ʼ", "'", "“", `"`, "”", `"`, "„", `"`, "‐", "-", "–", "-", "—", "-",
)

// NewCallerID returns the ci signal (Appendix VII). An empty number or name is
// shown as unavailable, and both are withheld if the caller is private. Latin
// letters are spelt in ASCII, and other scripts are left out.
func NewCallerID(at time.Time, number, name string, private bool) Event {
	field := func(text string) string {
		ascii := make([]byte, 0, maxCallerText)
		if !every(text, func(c byte) bool { return c < utf8.RuneSelf }) {
			text = plainLetters.Replace(norm.NFKD.String(text)) // é becomes e and an accent, which is dropped
		}
		for _, r := range text {
			if r >= ' ' && r <= '~' && len(ascii) < maxCallerText {
				ascii = append(ascii, byte(r))
			}
		}
		switch text := strings.TrimSpace(string(ascii)); {
		case private:
			return "P"
		case text == "":
			return "O"
		default:
			return `"` + strings.ReplaceAll(text, `"`, `""`) + `"` // 7.2.2.10
		}
	}
	return Event{Name: CallerID, Args: []string{at.Format("01/02/15/04"), field(number), field(name)}}
}
