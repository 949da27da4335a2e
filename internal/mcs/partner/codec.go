package partner

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A note is the length of its JSON form (4), that form, and then its items. It travels in
// pieces, each a non-standard MCSPDU whose first octet has these flags.
const (
	flagLast         = 1 << 0
	flagFollowsShift = 1
	flagFollowsMask  = 3

	// pieceOverhead is the most that an MCSPDU adds to its piece.
	pieceOverhead = 48
	itemHeader    = 8 + 8 + 1
)

// flagAdmitted is in the flags of an item.
const flagAdmitted = 1 << 0

func (it Item) flags() byte {
	if it.Admitted {
		return flagAdmitted
	}
	return 0
}

const arc = "2.25.249198368057449918309064666901909696130"

var (
	key = asn.Key{Object: asn.MustParseOID(arc + ".26")}
	// KeyInDoubt marks a terminal's empty uniform message to itself, if the data that it had sent
	// before may have missed gateways that were parted from its own.
	KeyInDoubt = asn.Key{Object: asn.MustParseOID(arc + ".27")}
)

// Follows says which data a note may not overtake, besides that of top priority.
type Follows uint8

// The values of Follows.
const (
	FollowsNothing   Follows = iota
	FollowsWitnessed         // data of any priority, if someone may know of it
	FollowsAll
)

// FollowsOf returns what a PDU has to follow as the piece of a note.
func FollowsOf(p *mcspdu.NonStandard) Follows {
	if !IsPiece(p) {
		return FollowsNothing
	}
	return Follows(p.Data.Data[0] >> flagFollowsShift & flagFollowsMask)
}

// IsPiece reports whether a PDU is part of a note.
func IsPiece(p *mcspdu.NonStandard) bool { return p.Data.Key == key && len(p.Data.Data) > 0 }

func (n *Note) follows() Follows {
	switch {
	case n.Freeze != nil, n.Report != nil, n.Replay != nil, n.Welcome != nil:
		return FollowsAll
	case n.Entry != nil && n.Entry.Sync:
		return FollowsWitnessed
	}
	return FollowsNothing
}

// items returns where the note has its items, or nil if it is of a kind that has none.
func (n *Note) items() *[]Item {
	switch {
	case n.Report != nil:
		return &n.Report.Items
	case n.Replay != nil:
		return &n.Replay.Items
	}
	return nil
}

// Pieces returns the note as MCSPDUs of at most maxPDU octets.
func (n *Note) Pieces(maxPDU int) []mcspdu.PDU {
	text, err := json.Marshal(n)
	if err != nil {
		panic(err) // A Note has nothing that JSON cannot express.
	}
	whole := append(binary.BigEndian.AppendUint32(nil, uint32(len(text))), text...)
	if items := n.items(); items != nil {
		for _, it := range *items {
			whole = binary.BigEndian.AppendUint64(whole, uint64(it.Stamp.Sent))
			whole = binary.BigEndian.AppendUint64(whole, uint64(it.Stamp.Ordered))
			whole = append(whole, it.flags())
			whole = binary.BigEndian.AppendUint32(whole, uint32(len(it.PDU)))
			whole = append(whole, it.PDU...)
		}
	}
	var pieces []mcspdu.PDU
	flags := byte(n.follows()) << flagFollowsShift
	left := len(whole)
	for part := range slices.Chunk(whole, maxPDU-pieceOverhead) {
		left -= len(part)
		if left == 0 {
			flags |= flagLast
		}
		pieces = append(pieces, &mcspdu.NonStandard{Data: asn.NonStandardParameter{Key: key, Data: append([]byte{flags}, part...)}})
		flags = 0
	}
	return pieces
}

// A Joiner puts the notes of one connection together.
type Joiner struct{ whole []byte }

// Add takes a piece, and returns the note if that is complete. It refuses one of over limit octets.
func (j *Joiner) Add(p *mcspdu.NonStandard, limit int) (*Note, error) {
	flags, part := p.Data.Data[0], p.Data.Data[1:]
	if len(j.whole)+len(part) > limit {
		return nil, fmt.Errorf("a note has over %d octets", limit)
	}
	j.whole = append(j.whole, part...)
	if flags&flagLast == 0 {
		return nil, nil
	}
	whole := j.whole
	j.whole = nil
	return parse(whole)
}

var errShort = errors.New("a note is cut short")

func parse(b []byte) (*Note, error) {
	text, b, err := cutField(b)
	if err != nil {
		return nil, err
	}
	n := new(Note)
	if err := json.Unmarshal(text, n); err != nil {
		return nil, fmt.Errorf("a note cannot be read: %w", err)
	}
	if slices.Contains(n.entries(), nil) {
		return nil, errors.New("a note has an empty journal entry")
	}
	items := n.items()
	for items != nil && len(b) > 0 {
		if len(b) < itemHeader {
			return nil, errShort
		}
		it := Item{Stamp: mcspdu.Stamp{Sent: mcspdu.Tick(binary.BigEndian.Uint64(b)), Ordered: mcspdu.Tick(binary.BigEndian.Uint64(b[8:]))}}
		it.Admitted = b[16]&flagAdmitted != 0
		it.PDU, b, err = cutField(b[itemHeader:])
		if err != nil {
			return nil, err
		}
		*items = append(*items, it)
	}
	return n, nil
}

// entries returns the journal entries that the note lists.
func (n *Note) entries() (all []*Entry) {
	if n.Welcome != nil {
		all = append(all, n.Welcome.Journal.Entries...)
	}
	if n.Report != nil {
		all = append(all, n.Report.Journal.Entries...)
	}
	if n.Replay != nil {
		all = append(all, n.Replay.Entries...)
	}
	return all
}

// cutField takes a length (4) and that many octets off b.
func cutField(b []byte) (field, rest []byte, err error) {
	if len(b) < 4 || uint64(len(b)-4) < uint64(binary.BigEndian.Uint32(b)) {
		return nil, nil, errShort
	}
	end := 4 + int(binary.BigEndian.Uint32(b))
	return b[4:end:end], b[end:], nil
}
