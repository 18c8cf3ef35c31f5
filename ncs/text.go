package ncs

import "strings"

// fields cuts at sep, trims the parts and drops the empty ones.
func fields(s, sep string) []string {
	parts := make([]string, 0, 16) // on the stack until their number is known
	for part := range strings.SplitSeq(s, sep) {
		if part = strings.TrimSpace(part); part != "" {
			parts = append(parts, part)
		}
	}
	return append([]string(nil), parts...)
}

// words is [fields] for keywords, whose case means nothing.
func words[T ~string](s, sep string) []T {
	var list []T
	for _, word := range fields(strings.ToLower(s), sep) {
		list = append(list, T(word))
	}
	return list
}

func join[T ~string](list []T, sep string) string {
	if len(list) == 1 {
		return string(list[0])
	}
	return string(appendJoined(make([]byte, 0, 64), list, sep))
}

func appendJoined[T ~string](b []byte, list []T, sep string) []byte {
	for i, part := range list {
		if i > 0 {
			b = append(b, sep...)
		}
		b = append(b, part...)
	}
	return b
}

// every reports whether each byte of s is good.
func every[S string | []byte](s S, good func(byte) bool) bool {
	for i := range len(s) {
		if !good(s[i]) {
			return false
		}
	}
	return true
}

// isParamName allows "/" for the names of packages, such as XRM/LVM.
func isParamName(s string) bool {
	return s != "" && every(s, func(c byte) bool { return isAlphanumeric(c) || c == '-' || c == '+' || c == '/' || c == '_' })
}

func isOneLine[S string | []byte](s S) bool {
	for i := range len(s) { // not by every, since each byte of a message passes here
		if c := s[i]; c <= '\r' && (c == '\r' || c == '\n' || c == 0) {
			return false
		}
	}
	return true
}

// isWord reports whether s is visible ASCII with no quotes, and so is the same after trimming or a change of case.
func isWord(s string) bool {
	return every(s, func(c byte) bool { return isVisible(c) && c != '"' })
}

func isVisible(c byte) bool { return c > ' ' && c <= '~' }

func isAlphanumeric(c byte) bool {
	return c >= '0' && c <= '9' || c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z'
}
