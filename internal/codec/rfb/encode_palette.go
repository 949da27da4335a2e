package rfb

import "slices"

// A palette is a rectangle as a list of its colours, and an index into that list for each pixel.
type palette struct {
	colours []uint32
	indexes []byte
	// slots is a hash table with open addressing, of indexes plus one. It is looked into for
	// most pixels of every frame, where a Go map would take several times as long.
	slots [1 << paletteHashBits]uint16
}

const paletteHashBits = 10

// build reports whether the pixels have at most limit colours, which must be 256 or fewer.
func (p *palette) build(pixels []uint32, limit int) bool {
	clear(p.slots[:])
	p.colours = p.colours[:0]
	p.indexes = slices.Grow(p.indexes[:0], len(pixels))[:len(pixels)]
	var index int
	for i, pixel := range pixels {
		if i == 0 || pixel != pixels[i-1] {
			index = p.indexOf(pixel)
			if index == limit {
				return false
			}
		}
		p.indexes[i] = byte(index)
	}
	return true
}

// indexOf adds the colour if it is new.
func (p *palette) indexOf(colour uint32) int {
	const goldenRatio = 0x9e3779b1
	slot := colour * goldenRatio >> (32 - paletteHashBits)
	for p.slots[slot] != 0 {
		if index := int(p.slots[slot] - 1); p.colours[index] == colour {
			return index
		}
		slot = (slot + 1) % uint32(len(p.slots))
	}
	p.colours = append(p.colours, colour)
	p.slots[slot] = uint16(len(p.colours))
	return len(p.colours) - 1
}

// appendPacked appends indexes of 1, 2 or 4 bits, leftmost first. Each row begins a new byte.
func (p *palette) appendPacked(b []byte, width, bits int) []byte {
	for row := range slices.Chunk(p.indexes, width) {
		for group := range slices.Chunk(row, 8/bits) {
			var packed byte
			for _, index := range group {
				packed = packed<<bits | index
			}
			b = append(b, packed<<(8-bits*len(group)))
		}
	}
	return b
}
