package mappdu

import (
	"bytes"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// A Tag is one non-standard parameter of a Data PDU, of a known key and length. With it, a
// PDU that has that parameter and no other extension keeps to the fast path.
type Tag struct {
	key  asn.Key
	head []byte // all that the parameter adds to the PDU's end, but for its data
	size int    // of its data
}

// hasParameters is the presence bit of a Data PDU's own parameters, in its second octet.
const hasParameters = 0x80

// NewTag returns the Tag for a key, whose data has size octets.
func NewTag(key asn.Key, size int) *Tag {
	plain := encodeGenerally(Data{})
	tagged := encodeGenerally(Data{Extensions: Extensions{NonStandard: []NonStandardParameter{{Key: key, Data: make([]byte, size)}}}})
	return &Tag{key: key, head: tagged[len(plain) : len(tagged)-size], size: size}
}

// Len returns what the parameter adds to a PDU's length.
func (t *Tag) Len() int { return len(t.head) + t.size }

// AppendData is [AppendData] for a PDU with no extensions, to which it adds the parameter.
func (t *Tag) AppendData(dst []byte, d *Data, data []byte) []byte {
	start := len(dst)
	dst = AppendData(dst, d)
	dst[start+1] |= hasParameters
	return append(append(dst, t.head...), data[:t.size]...)
}

// DecodeData is [DecodeData], but returns the parameter's data, or nil, beside d.
func (t *Tag) DecodeData(b []byte, d *Data) (data []byte, isData bool, err error) {
	end := len(b) - t.Len()
	if end > 1 && IsData(b) && b[1]&hasParameters != 0 && bytes.HasPrefix(b[end:], t.head) {
		*d = Data{Frames: d.Frames[:0]}
		if d.decodePlain(b[:end], true) {
			return b[len(b)-t.size:], true, nil
		}
	}
	isData, err = DecodeData(b, d)
	if isData && err == nil {
		data, _ = d.Find(t.key)
	}
	return data, isData, err
}
