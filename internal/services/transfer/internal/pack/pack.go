// Package pack compresses blocks of a transfer with zstd, each by itself, and finds out
// by trial whether that makes the transfer faster.
package pack

import (
	"fmt"
	"slices"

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
	// A block's sample is the first sampleRun octets of every sampleStep.
	sampleRun  = 512
	sampleStep = 16 << 10
)

// A Packer compresses blocks. Its zero value is ready to use, by one goroutine.
type Packer struct {
	encoder *zstd.Encoder
	packed  []byte
	// After a block that did not shrink the next is unlikely to, so a sample of it is tried first.
	doubtful bool
	sample   []byte
}

// Pack returns nil if the block does not shrink enough. The result is valid until the next call.
func (p *Packer) Pack(block []byte) []byte {
	if len(block) < minBlock {
		return nil
	}
	if p.doubtful && len(block) > sampleStep && !p.shrinks(p.sampleOf(block)) {
		return nil
	}
	p.doubtful = !p.shrinks(block)
	if p.doubtful {
		return nil
	}
	return p.packed
}

func (p *Packer) sampleOf(block []byte) []byte {
	p.sample = p.sample[:0]
	for part := range slices.Chunk(block, sampleStep) {
		p.sample = append(p.sample, part[:min(len(part), sampleRun)]...)
	}
	return p.sample
}

// shrinks packs a block, and reports whether that saved enough.
func (p *Packer) shrinks(block []byte) bool {
	if p.encoder == nil {
		// It fails only for options that are out of range. The file's digest makes a checksum needless.
		p.encoder, _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(MaxBlock), zstd.WithEncoderCRC(false), zstd.WithAllLitEntropyCompression(true))
	}
	p.packed = p.encoder.EncodeAll(block, p.packed[:0])
	return len(p.packed) <= len(block)-len(block)/leastSaving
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
