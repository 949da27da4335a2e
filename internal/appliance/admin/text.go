package admin

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// plain quotes text that could move a terminal's cursor, reverse a line or break a table.
func plain(s string) string {
	if !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(s)
	}
	return s
}

// escapeUnprintable escapes what encoding/json lets through and a terminal acts on:
// DEL, the C1 controls and the marks of direction. They occur only inside strings.
func escapeUnprintable(text []byte) []byte {
	escaped := make([]byte, 0, len(text))
	for _, r := range string(text) {
		if r == '\n' || strconv.IsPrint(r) {
			escaped = utf8.AppendRune(escaped, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped
}

// Bytes spells an amount of data in decimal units, such as "1.5 MB".
func Bytes[N int64 | uint64](n N) string {
	amount, sign := float64(n), ""
	if amount < 0 {
		amount, sign = -amount, "-"
	}
	if amount < 1000 {
		return fmt.Sprintf("%d B", n)
	}
	amount, prefixes := amount/1000, "kMGTPE"
	for amount >= 999.95 {
		amount, prefixes = amount/1000, prefixes[1:]
	}
	return fmt.Sprintf("%s%.1f %cB", sign, amount, prefixes[0])
}

// label names a connection's peer as fully as is known.
func label(gateway, peer string) string {
	if gateway == "" {
		return peer
	}
	return plain(gateway) + " (" + plain(peer) + ")"
}

func several[N int | uint64](n N, noun string) string {
	return fmt.Sprintf("%d %s%s", n, noun, pick(n == 1, "", "s"))
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func pick(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
