// Package x224 carries TSDUs over TCP as T.123 asks: X.224 class 0 TPDUs, each
// inside a TPKT (RFC 1006).
package x224

import (
	"encoding/binary"
	"iter"
)

const (
	// DefaultTPDUSize applies when the caller names no size. It fills a TPKT.
	DefaultTPDUSize = 65531
	// HeaderLen is the length of a TPKT header and a DT header together.
	HeaderLen = tpktLen + dtLen

	tpktVersion = 3
	tpktLen     = 4
	dtLen       = 3
	endOfTSDU   = 0x80
)

// TPDU codes. The low four bits of the octet are not part of the code.
const (
	codeMask = 0xf0
	codeER   = 0x70
	codeDR   = 0x80
	codeCC   = 0xd0
	codeCR   = 0xe0
	codeDT   = 0xf0
)

// AppendTSDU appends tsdu as DT TPDUs of at most tpduSize octets, which must be 128 or more.
func AppendTSDU(dst, tsdu []byte, tpduSize int) []byte {
	return appendDTs(dst, tsdu, min(tpduSize, DefaultTPDUSize), true)
}

// AppendHeader appends what precedes a TSDU that fits one TPDU of the default size.
func AppendHeader(dst []byte, tsduLen int) []byte {
	return appendDTHeader(dst, tsduLen, true)
}

func appendDTs(dst, data []byte, tpduSize int, last bool) []byte {
	room := tpduSize - dtLen
	for len(data) > room {
		dst = append(appendDTHeader(dst, room, false), data[:room]...)
		data = data[room:]
	}
	return append(appendDTHeader(dst, len(data), last), data...)
}

func appendDTHeader(dst []byte, n int, last bool) []byte {
	var mark byte
	if last {
		mark = endOfTSDU
	}
	n += HeaderLen
	return append(dst, tpktVersion, 0, byte(n>>8), byte(n), dtLen-1, codeDT, mark)
}

// TSDUs walks bytes that AppendTSDU made. A TSDU in a single TPDU aliases framed.
func TSDUs(framed []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var joined []byte
		for rest := framed; len(rest) > 0; {
			var data []byte
			var last bool
			data, last, rest = cutDT(rest)
			if !last {
				joined = append(joined, data...)
				continue
			}
			if joined != nil {
				data = append(joined, data...)
				joined = nil
			}
			if !yield(data) {
				return
			}
		}
	}
}

// cutDT takes the first TPDU off bytes that this package framed.
func cutDT(framed []byte) (data []byte, last bool, rest []byte) {
	n := packetLen(framed)
	return framed[HeaderLen:n:n], framed[HeaderLen-1]&endOfTSDU != 0, framed[n:]
}

func packetLen(header []byte) int { return int(binary.BigEndian.Uint16(header[2:])) }

// checkTPKT judges as much of a TPKT header as has arrived, so that a peer
// that speaks another protocol is found out by its first octet.
func checkTPKT(header []byte) error {
	if len(header) > 0 && header[0] != tpktVersion {
		return framingErrorf(header, "TPKT version is %d, want 3: the peer does not speak T.123", header[0])
	}
	if len(header) >= tpktLen && packetLen(header) < HeaderLen {
		return framingErrorf(header, "TPKT length is %d, want at least %d", packetLen(header), HeaderLen)
	}
	return nil
}
