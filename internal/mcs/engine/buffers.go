package engine

import "github.com/mapgw/mapgw/internal/memory/buffer"

// A message for a user has a buffer to itself, unless it is small enough to be cut
// from a slab.
const (
	maxSmall = 512
	slabSize = 8 << 10
)

// recycle lets a message's memory be used for another. A slab waits for all its messages,
// and only [Attachment.ReceiveBatch] keeps count of those.
func recycle(data []byte) {
	if cap(data) > maxSmall {
		buffer.Put(data)
	}
}

// A slab is the memory that small messages are being cut from.
type slab struct{ *buffer.Shared }

// copy gives d a copy of data.
func (s *slab) copy(d *Delivery, data []byte) {
	if len(data) > maxSmall {
		d.Data = append(buffer.Get(len(data)), data...)
		return
	}
	if s.Shared == nil || len(data) > cap(s.Bytes)-len(s.Bytes) {
		s.Release()
		s.Shared = buffer.NewShared(slabSize)
	}
	start := len(s.Bytes)
	s.Bytes = append(s.Bytes, data...)
	d.Data = s.Bytes[start:len(s.Bytes):len(s.Bytes)]
	d.slab = s.Retain()
}
