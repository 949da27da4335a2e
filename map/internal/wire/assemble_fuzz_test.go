package wire

import (
	"bytes"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
)

// FuzzAssembler checks that how frames are batched changes nothing, and that no more
// than Max is held. Each octet of the script is a frame: its two flags and its length.
func FuzzAssembler(f *testing.F) {
	f.Add([]byte{0x45, 0x85, 0x03, 0x41, 0xc2, 0xbf, 0x3f}, uint8(2))
	f.Fuzz(func(t *testing.T, script []byte, batch uint8) {
		var frames []mappdu.Frame
		for i, b := range script {
			frames = append(frames, mappdu.Frame{First: b&0x80 != 0, Last: b&0x40 != 0, UserData: bytes.Repeat([]byte{byte(i)}, int(b&0x3f))})
		}
		assemble := func(size int) (pdus [][]byte, err error) {
			a := Assembler{Max: 100}
			for part := range slices.Chunk(frames, size) {
				if pdus, err = a.Add(pdus, part); err != nil {
					break
				}
				if len(a.partial) > a.Max {
					t.Fatalf("%d octets are held", len(a.partial))
				}
			}
			return pdus, err
		}
		want, wantErr := assemble(1)
		if got, err := assemble(2 + int(batch)); !slices.EqualFunc(got, want, bytes.Equal) || (err == nil) != (wantErr == nil) {
			t.Errorf("in batches: %x, %v\none by one: %x, %v", got, err, want, wantErr)
		}
	})
}
