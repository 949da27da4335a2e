// Package pack compresses blocks of a transfer with zstd, each by itself, and finds out
// by trial whether that makes the transfer faster.
package pack

import (
	"fmt"

	"github.com/klauspost/compress/zstd"
)

const (
	// MaxBlock bounds a block before it is packed, and so the memory that it can take.
	MaxBlock = 256 << 10
	// minBlock is the least that is worth a frame's header and tables.
	minBlock = 256
	// leastSaving is the part of a block, as a divisor, that packing must save to be
	// worth every receiver's time.
	leastSaving = 16
)

// A Packer compresses blocks. Its zero value is ready to use, by one goroutine.
type Packer struct {
	encoder *zstd.Encoder
	packed  []byte
}

// Pack returns nil if the block does not shrink enough. The result is valid until the next call.
func (p *Packer) Pack(block []byte) []byte {
	if len(block) < minBlock {
		return nil
	}
	if p.encoder == nil {
		// It fails only for options that are out of range. The file's digest makes a checksum needless.
		p.encoder, _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(MaxBlock), zstd.WithEncoderCRC(false), zstd.WithAllLitEntropyCompression(true))
	}
	p.packed = p.encoder.EncodeAll(block, p.packed[:0])
	if len(p.packed) > len(block)-len(block)/leastSaving {
		return nil
	}
	return p.packed
}

// An Unpacker undoes a [Packer]. Its zero value is ready to use, by one goroutine.
type Unpacker struct {
	decoder *zstd.Decoder
	block   []byte
}

// Unpack fails unless packed holds exactly size octets. The result is valid until the next call.
func (u *Unpacker) Unpack(packed []byte, size int) ([]byte, error) {
	if size < 1 || size > MaxBlock {
		return nil, fmt.Errorf("compressed data is said to hold %d octets, and not 1 to %d", size, MaxBlock)
	}
	if u.decoder == nil {
		// It fails only for options that are out of range.
		u.decoder, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(MaxBlock),
			zstd.WithDecodeAllCapLimit(true))
		u.block = make([]byte, MaxBlock)
	}
	block, err := u.decoder.DecodeAll(packed, u.block[:0])
	if err != nil {
		return nil, fmt.Errorf("compressed data that should hold %d octets is damaged or larger: %w", size, err)
	}
	if len(block) != size {
		return nil, fmt.Errorf("compressed data that should hold %d octets holds %d", size, len(block))
	}
	return block, nil
}
