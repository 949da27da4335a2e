package config

import (
	"bytes"
	"encoding/binary"
	"errors"
	"unicode/utf16"
	"unicode/utf8"
)

// normalize returns a file's text as UTF-8 with LF line ends, however an editor
// saved it. On failure it also returns the line at fault.
func normalize(b []byte) (text []byte, line int, err error) {
	if order := utf16Order(b); order != nil {
		units := make([]uint16, len(b)/2)
		for i := range units {
			units[i] = order.Uint16(b[2*i:])
		}
		odd := len(b)%2 != 0
		b = []byte(string(utf16.Decode(units)))
		if odd {
			return nil, lineAt(b, len(b)), errors.New("the file ends in the middle of a UTF-16 character")
		}
	}
	b = bytes.TrimPrefix(b, []byte("\uFEFF"))
	b = bytes.ReplaceAll(b, []byte("\r\n"), []byte("\n"))
	b = bytes.ReplaceAll(b, []byte("\r"), []byte("\n"))
	for i := 0; i < len(b); {
		r, n := utf8.DecodeRune(b[i:])
		invalid := r == utf8.RuneError && n == 1
		if r == 0 || invalid {
			// A legacy code page does not say which one it is.
			return nil, lineAt(b, i), errors.New("the text is neither UTF-8 nor UTF-16; save the file as UTF-8")
		}
		i += n
	}
	return b, 0, nil
}

// utf16Order returns nil unless b is UTF-16. TOML starts with an ASCII
// character, so a zero octet gives the order away when there is no mark.
func utf16Order(b []byte) binary.ByteOrder {
	switch {
	case len(b) < 2:
		return nil
	case b[0] == 0xff && b[1] == 0xfe, b[0] != 0 && b[1] == 0:
		return binary.LittleEndian
	case b[0] == 0xfe && b[1] == 0xff, b[0] == 0 && b[1] != 0:
		return binary.BigEndian
	}
	return nil
}

func lineAt(text []byte, offset int) int {
	return 1 + bytes.Count(text[:offset], []byte("\n"))
}
