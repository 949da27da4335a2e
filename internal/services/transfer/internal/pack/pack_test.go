package pack

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
)

func noise() []byte {
	b := make([]byte, MaxBlock)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

var prose = bytes.Repeat([]byte("so it goes "), MaxBlock/11)

func TestOnlyWhatShrinksIsPacked(t *testing.T) {
	var p Packer
	if p.Pack(noise()) != nil || p.Pack(prose[:minBlock-1]) != nil {
		t.Error("packed what cannot gain")
	}
	got, err := new(Unpacker).Unpack(p.Pack(prose), len(prose))
	if err != nil || !bytes.Equal(got, prose) {
		t.Errorf("%d octets came back: %v", len(got), err)
	}
}

func TestABlockThatIsPartlyTextIsPackedAfterNoise(t *testing.T) {
	var p Packer
	mixed := noise()
	copy(mixed[len(mixed)*3/4:], prose)
	for range 2 {
		if p.Pack(noise()) != nil {
			t.Error("packed noise")
		}
	}
	got, err := new(Unpacker).Unpack(p.Pack(mixed), len(mixed))
	if err != nil || !bytes.Equal(got, mixed) {
		t.Errorf("%d octets came back: %v", len(got), err)
	}
}

// bombs hold 64 MiB each. One says so in its header, and the other does not.
func bombs(t testing.TB) [][]byte {
	var streamed bytes.Buffer
	w, err := zstd.NewWriter(&streamed, zstd.WithWindowSize(MaxBlock), zstd.WithEncoderLevel(zstd.SpeedFastest))
	if err != nil {
		t.Fatal(err)
	}
	zeros := make([]byte, 64<<20)
	if _, err := w.Write(zeros); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	return [][]byte{w.EncodeAll(zeros, nil), streamed.Bytes()}
}

func TestAFrameOfAnotherSizeIsRefusedInLittleMemory(t *testing.T) {
	frame := new(Packer).Pack(prose)
	frames := append(bombs(t), frame, bytes.Repeat(frame, 500), frame[:len(frame)/2], nil)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	var u Unpacker
	for i, frame := range frames {
		for _, size := range []int{0, 1, MaxBlock, MaxBlock + 1} {
			if _, err := u.Unpack(frame, size); err == nil {
				t.Errorf("frame %d was taken for %d octets", i, size)
			}
		}
	}
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; used > 16<<20 {
		t.Errorf("that took %d octets", used)
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add(new(Packer).Pack(prose[:1000]), 1000)
	var u Unpacker
	f.Fuzz(func(t *testing.T, frame []byte, size int) {
		if block, err := u.Unpack(frame, size); err == nil && (len(block) != size || size > MaxBlock) {
			t.Errorf("%d octets came for %d", len(block), size)
		}
	})
}

// packedShare sends that many GiB at the given speeds, in MB a second.
func packedShare(c *Choice, gibibytes int, packed, plain float64) float64 {
	blocks := gibibytes << 30 / MaxBlock
	packs := 0
	for range blocks {
		speed := plain
		if c.Packs() {
			speed = packed
			packs++
		}
		c.Sent(MaxBlock, time.Duration(MaxBlock/speed*float64(time.Microsecond)))
	}
	return float64(packs) / float64(blocks)
}

func TestTheFasterWayIsKeptAndAChangeIsFollowed(t *testing.T) {
	var c Choice
	for _, step := range []struct {
		packed, plain float64
		least, most   float64
	}{
		{300, 110, 0.99, 1}, // a slow link
		{300, 1000, 0, 0.1}, // a link that is faster than the compressor
		{300, 310, 0.9, 1},  // no gain that is worth the traffic
	} {
		if share := packedShare(&c, 100, step.packed, step.plain); share < step.least || share > step.most {
			t.Errorf("%+v: %.3f was packed", step, share)
		}
	}
}

func BenchmarkPack(b *testing.B) {
	for name, block := range map[string][]byte{"noise": noise(), "prose": prose} {
		b.Run(name, func(b *testing.B) {
			var p Packer
			b.SetBytes(int64(len(block)))
			for b.Loop() {
				p.Pack(block)
			}
		})
	}
}
