package stream

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
)

type kind uint8

const (
	kindPiece kind = iota + 1
	kindBeat
	kindRefusal
	kindRequest
	kindAnswer
)

// signature begins each PDU. The Unreliable mark cannot tell PDUs from other messages, because
// a domain of an earlier protocol version drops it.
const signature = "\xd1LIV"

// The next octet has the kind in its low bits, and these flags.
const (
	kindMask  = 0x0f
	flagFirst = 0x10
	flagLast  = 0x20
)

const (
	headerLen = len(signature) + 5
	// maxNumber keeps sums of numbers from wrapping.
	maxNumber = 1 << 60
	// maxAge is as old as a stream says that it is.
	maxAge = 16 * time.Second
)

// A span is a run of pieces.
type span struct{ first, count uint64 }

// A PDU is one MCS message of this protocol. Its kind says which fields it has.
type PDU struct {
	kind   kind
	stream ID

	// piece is a piece's own number, the next to come in a beat, and in a refusal the first
	// that may still be repaired. message is the same for a piece or a beat.
	piece, message uint64
	age            time.Duration // since the stream's first piece was sent

	first, last bool // piece of its message
	payload     []byte

	mark  uint64 // in a beat or an answer; 0 for none
	panel []User // who is to answer a beat's mark; none for everyone

	spans []span // of a request
}

// ForSender reports whether p is for [Sender.Handle], and not for [Receiver.Handle].
func (p *PDU) ForSender() bool { return p.kind == kindRequest || p.kind == kindAnswer }

func (p *PDU) encode() []byte {
	head := byte(p.kind)
	if p.first {
		head |= flagFirst
	}
	if p.last {
		head |= flagLast
	}
	b := append(make([]byte, 0, 32+len(p.payload)), signature...)
	b = append(b, head)
	b = binary.BigEndian.AppendUint32(b, uint32(p.stream))
	age := uint64(min(p.age, maxAge).Milliseconds())
	switch p.kind {
	case kindPiece:
		b = appendNumbers(b, p.piece, p.message, age)
		b = append(b, p.payload...)
	case kindBeat:
		b = appendNumbers(b, p.piece, p.message, age, p.mark)
		for _, u := range p.panel {
			b = appendNumbers(b, uint64(u))
		}
	case kindRefusal:
		b = appendNumbers(b, p.piece)
	case kindRequest:
		for _, s := range p.spans {
			b = appendNumbers(b, s.first, s.count)
		}
	case kindAnswer:
		b = appendNumbers(b, p.mark)
	}
	return b
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// A reader takes numbers off a PDU. After a fault it gives zeros, and has nothing left.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) number(most uint64) uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 || n > most {
		*r = reader{failed: true}
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

func (r *reader) position(p *PDU) {
	p.piece = r.number(maxNumber)
	p.message = r.number(p.piece)
	p.age = time.Duration(r.number(uint64(maxAge.Milliseconds()))) * time.Millisecond
}

// Signed reports whether a message claims to be a PDU.
func Signed(b []byte) bool { return bytes.HasPrefix(b, []byte(signature)) }

// Decode reads a PDU, which then refers to b.
func Decode(b []byte) (PDU, error) {
	if len(b) < headerLen || !Signed(b) {
		return PDU{}, errors.New("it is not live data")
	}
	header := b[len(signature):]
	p := PDU{
		kind: kind(header[0] & kindMask), stream: ID(binary.BigEndian.Uint32(header[1:])),
		first: header[0]&flagFirst != 0, last: header[0]&flagLast != 0,
	}
	r := reader{rest: b[headerLen:]}
	switch p.kind {
	case kindPiece:
		r.position(&p)
		p.payload = r.rest[:min(len(r.rest), pieceSize)]
		r.rest = r.rest[len(p.payload):]
	case kindBeat:
		r.position(&p)
		p.mark = r.number(maxNumber)
		for len(r.rest) > 0 && len(p.panel) < ranked {
			p.panel = append(p.panel, User(r.number(math.MaxUint16)))
		}
	case kindRefusal:
		p.piece = r.number(maxNumber)
	case kindRequest:
		for len(r.rest) > 0 && len(p.spans) < maxAsked {
			p.spans = append(p.spans, span{first: r.number(maxNumber), count: r.number(maxAsked)})
		}
	case kindAnswer:
		p.mark = r.number(maxNumber)
	default:
		return PDU{}, fmt.Errorf("live data has no PDU of kind %d", p.kind)
	}
	if r.failed || len(r.rest) > 0 {
		return PDU{}, fmt.Errorf("a PDU of kind %d has a wrong length, or a number out of range", p.kind)
	}
	return p, nil
}
