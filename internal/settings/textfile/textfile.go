// Package textfile reads text as editors and spreadsheets save it, and writes
// files without replacing anybody's work.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// A Text is UTF-8, with \n at the end of its lines and no byte-order mark.
type Text struct {
	Content string
	// Guessed is the first line with bytes that were not Unicode and were taken for Windows-1252, or 0.
	Guessed int
}

// Read decodes a file of at most limit bytes.
func Read(path string, limit int) (Text, error) {
	file, err := os.Open(path)
	if err != nil {
		return Text{}, err
	}
	defer file.Close()
	var content bytes.Buffer
	if info, err := file.Stat(); err == nil {
		content.Grow(int(min(info.Size(), int64(limit))) + bytes.MinRead)
	}
	_, err = content.ReadFrom(io.LimitReader(file, int64(limit)+1))
	raw := content.Bytes()
	switch {
	case err != nil:
		return Text{}, err
	case len(raw) > limit:
		return Text{}, fmt.Errorf("%s is %w of %d bytes", path, ErrTooLarge, limit)
	case bytes.HasPrefix(raw, []byte("PK\x03\x04")), bytes.HasPrefix(raw, []byte("\xd0\xcf\x11\xe0")):
		return Text{}, fmt.Errorf("%s is a workbook or a document, and not saved as text or CSV", path)
	}
	return Decode(raw), nil
}

// ErrTooLarge is why [Read] refuses a file that is over its limit.
var ErrTooLarge = errors.New("larger than the limit")

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "") // joined files have a mark in the middle

// Decode takes UTF-8, UTF-16 and Windows-1252, with any line ends.
func Decode(raw []byte) Text {
	if order, ok := utf16Order(raw); ok {
		raw, _ = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(raw) // it replaces what it cannot read
	}
	text := Text{Content: strings.TrimSuffix(string(raw), "\x1a")} // the end-of-file mark of DOS's copy
	if strings.Contains(text.Content, "\r") || strings.Contains(text.Content, "\ufeff") {
		text.Content = lineEnds.Replace(text.Content)
	}
	if utf8.ValidString(text.Content) {
		return text
	}
	// Byte by byte, because a row that was pasted from an old file leaves the others in UTF-8.
	var decoded strings.Builder
	for i, r := range text.Content {
		if r == utf8.RuneError && !strings.HasPrefix(text.Content[i:], "\ufffd") {
			if r = charmap.Windows1252.DecodeByte(text.Content[i]); text.Guessed == 0 {
				text.Guessed = 1 + strings.Count(text.Content[:i], "\n")
			}
		}
		decoded.WriteRune(r)
	}
	text.Content = decoded.String()
	return text
}

// utf16Order goes by the mark, or else by the zero halves of two ASCII letters.
func utf16Order(b []byte) (unicode.Endianness, bool) {
	switch {
	case bytes.HasPrefix(b, []byte{0xff, 0xfe}), len(b) >= 4 && b[0] != 0 && b[1] == 0 && b[3] == 0:
		return unicode.LittleEndian, true
	case bytes.HasPrefix(b, []byte{0xfe, 0xff}), len(b) >= 4 && b[0] == 0 && b[1] != 0 && b[2] == 0:
		return unicode.BigEndian, true
	}
	return unicode.BigEndian, false
}
