package text

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Escape writes as a Go escape, such as \x1b, each character that could command a
// terminal, reverse a line or forge one, and each octet that is not UTF-8. To escape
// the result again changes nothing.
func Escape(s string) string {
	var b strings.Builder
	for s != "" {
		r, n := utf8.DecodeRuneInString(s)
		invalid := r == utf8.RuneError && n == 1
		if invalid || !unicode.IsGraphic(r) {
			b.WriteString(strings.Trim(strconv.Quote(s[:n]), `"`))
		} else {
			b.WriteString(s[:n])
		}
		s = s[n:]
	}
	return b.String()
}

// EscapeJSON makes encoded JSON safe for a terminal, and changes no value in it. It
// escapes what encoding/json lets through, such as DEL, the C1 controls and the marks
// of direction. These occur only inside strings.
func EscapeJSON(encoded []byte) []byte {
	escaped := make([]byte, 0, len(encoded))
	for _, r := range string(encoded) {
		if r == '\n' || unicode.IsPrint(r) {
			escaped = utf8.AppendRune(escaped, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped
}

// Quote returns s as a Go string literal if any of it is unprintable, and otherwise
// as it is. The admin server's page and metrics spell names this way.
func Quote(s string) string {
	if Printable(s) != s {
		return strconv.Quote(s)
	}
	return s
}

// Printable replaces all that is unprintable by U+FFFD. The result of a path probe
// spells names this way.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}
