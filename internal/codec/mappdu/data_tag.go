package mappdu

import (
	"bytes"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/per"
)

// A Tag is the key of a non-standard parameter of a Data PDU. A PDU whose only extensions
// are parameters with tags keeps to the fast path.
type Tag struct {
	key  asn.Key
	head []byte // the parameter's encoding, up to the length of its data
}

// A Tagged is a parameter. Its Data is nil if the PDU does not have it.
type Tagged struct {
	Tag  *Tag
	Data []byte
}

// hasParameters is the presence bit of a Data PDU's own parameters, in its second octet.
const hasParameters = 0x80

// TaggedLen is what a PDU's first parameter adds to its length, besides [Tag.Len].
const TaggedLen = 1

// NewTag returns the Tag for a key.
func NewTag(key asn.Key) *Tag {
	plain := encodeGenerally(Data{})
	tagged := encodeGenerally(Data{Extensions: Extensions{NonStandard: []NonStandardParameter{{Key: key}}}})
	return &Tag{key: key, head: tagged[len(plain)+TaggedLen : len(tagged)-per.OctetsLen(0)]}
}

// Len returns the length of a parameter whose data has size octets.
func (t *Tag) Len(size int) int { return len(t.head) + per.OctetsLen(size) }

// AppendTagged is [AppendData] for a PDU with no extensions, to which it adds a few parameters.
func AppendTagged(dst []byte, d *Data, parameters []Tagged) []byte {
	start := len(dst)
	dst = AppendData(dst, d)
	count := len(dst)
	for _, p := range parameters {
		if p.Data == nil {
			continue
		}
		if len(dst) == count {
			dst[start+1] |= hasParameters
			dst = append(dst, 0)
		}
		dst[count]++
		dst = per.AppendOctets(append(dst, p.Tag.head...), p.Data)
	}
	return dst
}

// DecodeTagged is [DecodeData], and also sets the Data of each of the parameters.
func DecodeTagged(b []byte, d *Data, parameters []Tagged) (isData bool, err error) {
	for i := range parameters {
		parameters[i].Data = nil
	}
	if len(b) > 1 && IsData(b) && b[1]&hasParameters != 0 {
		*d = Data{Frames: d.Frames[:0]}
		if rest, ok := d.cutPlain(b, true); ok && cutTagged(rest, parameters) {
			return true, nil
		}
	}
	isData, err = DecodeData(b, d)
	if isData && err == nil && len(d.NonStandard) > 0 {
		for i := range parameters {
			p := &parameters[i]
			p.Data, _ = d.Find(p.Tag.key)
		}
	}
	return isData, err
}

// cutTagged reads the end of a PDU. It gives up unless that has some of the parameters, in
// their order, and nothing else.
func cutTagged(b []byte, parameters []Tagged) bool {
	count, b, ok := per.CutLength(b)
	if !ok {
		return false
	}
	for i := range parameters {
		p := &parameters[i]
		rest, found := bytes.CutPrefix(b, p.Tag.head)
		if !found {
			continue
		}
		p.Data, b, ok = per.CutOctets(rest)
		if !ok {
			return false
		}
		count--
	}
	return count == 0 && len(b) == 0
}
