package mcspdu

import (
	"math"

	"github.com/mapgw/mapgw/internal/codec/per"
)

// widest is the data PDU with the longest header, short of extensions, and the
// most user data that PER sends without fragments.
var widest = Data{
	Initiator: math.MaxUint16,
	Channel:   math.MaxUint16,
	UserData:  make([]byte, per.FragmentUnit-1),
	Extra:     &DataExtra{HasDomainReferenceID: true, HasTotalDataSize: true, TotalDataSize: math.MaxInt64},
}

// MaxUserData returns how much user data always fits a PDU of maxPDU octets,
// with a total size and a domain reference. It is below 16,384: a receiver
// would have to copy anything longer out of its PER fragments.
func MaxUserData(v Version, maxPDU int) int {
	most := len(widest.UserData)
	return max(0, min(most, maxPDU-(DataLen(v, &widest)-most)))
}

// Resegment yields d if its encoding fits maxPDU octets, and otherwise pieces
// that do (11.32). The pieces alias d's user data, and may be kept.
func Resegment(v Version, d *Data, maxPDU int, yield func(*Data)) {
	if DataLen(v, d) <= maxPDU {
		yield(d)
		return
	}
	// Each piece takes at least one octet, even if maxPDU is too small for a header.
	room := max(1, MaxUserData(v, maxPDU))
	first, later := d.splitExtra(v)
	n := room
	if first.rare() {
		// Extensions take their room from the first piece's user data.
		// The length of that data may need one more octet than the empty probe's.
		probe := Data{Initiator: d.Initiator, Extra: first}
		if DataLen(v, &probe) > maxPDU {
			first.Extensions = Extensions{}
		}
		n = max(0, min(room, maxPDU-DataLen(v, &probe)-1))
	}
	rest := d.UserData
	extra := first
	begin := d.Begin
	for {
		piece := *d
		n = min(n, len(rest))
		piece.UserData = rest[:n:n]
		rest = rest[n:]
		piece.Extra = extra
		piece.Begin = begin
		piece.End = d.End && len(rest) == 0
		yield(&piece)
		if len(rest) == 0 {
			return
		}
		extra = later
		begin = false
		n = room
	}
}

// splitExtra returns the Extra of the first piece, which is a copy, and that of the others.
func (d *Data) splitExtra(v Version) (first, later *DataExtra) {
	if v != Version3 {
		return nil, nil
	}
	var x DataExtra
	if d.Extra != nil {
		x = *d.Extra
	}
	if d.Begin && d.End {
		// 11.32: the first of several segments states the size of them all.
		x.TotalDataSize = int64(len(d.UserData))
		x.HasTotalDataSize = true
	}
	if x.HasDomainReferenceID || x.UnknownPriority > PriorityLow {
		later = &DataExtra{
			DomainReferenceID:    x.DomainReferenceID,
			HasDomainReferenceID: x.HasDomainReferenceID,
			UnknownPriority:      x.UnknownPriority,
		}
	}
	return &x, later
}
