package decode

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	// firstRow is offset 0 and then octets. With no colon, the offset must be wider than they are.
	firstRow = regexp.MustCompile(`(?im)^[ \t]*(0x)?0{4,8}(:[ \t]+[0-9a-f]{2}|[ \t]+[0-9a-f]{2}(\s|$))`)
	row      = regexp.MustCompile(`(?i)^[ \t]*(?:0x)?([0-9a-f]{4,8})(:?)(?:[ \t]+(.*))?$`)
	swapped  = regexp.MustCompile(`(?m)^0000000 [0-9a-f]{4,6}\s`)
	// notOctets are comments, the frame of a C array, and the prefixes of its numbers.
	notOctets = regexp.MustCompile(`(?m)/\*.*?\*/|(#|//).*$|^.*=\s*\{|\}\s*;|\b0[xX]|\\x`)
)

// readHex returns the messages of a dump. Only one with offsets can hold several.
func readHex(text string) ([][]byte, error) {
	switch {
	case firstRow.MatchString(text):
		return readRows(text)
	case swapped.MatchString(text):
		return nil, errors.New("its words may be in either order; use hexdump -C, or xxd")
	}
	var message []byte
	for i, line := range strings.Split(text, "\n") {
		var err error
		if message, err = appendOctets(message, notOctets.ReplaceAllString(line, " ")); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if len(message) == 0 {
		return nil, errors.New("it has only comments")
	}
	return [][]byte{message}, nil
}

func appendOctets(b []byte, text string) (_ []byte, err error) {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(" \t\r,:-\"\\", r) }) {
		if b, err = hex.AppendDecode(b, []byte(word)); errors.Is(err, hex.ErrLength) {
			return nil, fmt.Errorf("%.20q has an odd number of digits", word)
		} else if err != nil {
			return nil, fmt.Errorf("%.20q is not hexadecimal", word)
		}
	}
	return b, nil
}

// readRows reads xxd, hexdump -C, od -Ax -tx1, tcpdump -X and Wireshark. It passes over the lines between their dumps.
func readRows(text string) (messages [][]byte, err error) {
	var last []byte // the row before, which a * repeats
	squeezed, total := false, 0
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimRight(line, "\r")
		m := row.FindStringSubmatch(line)
		if m == nil {
			squeezed = squeezed || line == "*"
			continue
		}
		offset, _ := strconv.ParseUint(m[1], 16, 32)
		if offset == 0 {
			messages = append(messages, nil)
		} else if messages == nil {
			continue
		}
		message := messages[len(messages)-1]
		for ; squeezed && len(last) > 0 && uint64(len(message)) < offset && total < maxInput; total += len(last) {
			message = append(message, last...)
		}
		if uint64(len(message)) != offset {
			return nil, fmt.Errorf("line %d: its offset is %#x, but %#x octets come before it", i+1, offset, len(message))
		}
		// The characters beside the octets can look like more of them.
		octets, gap := m[3], "   "
		if m[2] == ":" {
			gap = "  "
		}
		for _, edge := range []string{gap, "|", ">", "\t"} {
			octets, _, _ = strings.Cut(octets, edge)
		}
		if last, err = appendOctets(nil, octets); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		messages[len(messages)-1], squeezed = append(message, last...), false
	}
	if messages == nil {
		return nil, errors.New("no row can be read")
	}
	return messages, nil
}
