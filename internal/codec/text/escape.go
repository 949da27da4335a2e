// Package text writes values for people to read.
package text

import (
	"strings"
	"unicode"
)

// Printable replaces each character that a terminal could act on.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}
