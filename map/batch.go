package mapnet

import (
	"net/netip"

	"github.com/mapgw/mapgw/internal/memory/buffer"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/reliable"
)

// A batch's blocks double up to maxBlock, since no burst can span two.
const (
	minBlock = 64 << 10
	maxBlock = 1 << 20
)

// A batch is encoded datagrams, gathered into runs that the kernel can segment.
type batch struct {
	bursts []multicast.Burst
	size   int      // of them all
	data   []byte   // the block that is being filled
	full   [][]byte // those before it
	block  int      // the size that blocks have grown to
}

// reserve makes room for n octets in data, and reports whether they will follow the last.
func (b *batch) reserve(n int) (adjoining bool) {
	b.size += n
	if n <= cap(b.data)-len(b.data) {
		return true
	}
	if b.data != nil {
		b.full = append(b.full, b.data)
		b.block = min(2*cap(b.data), maxBlock)
	}
	b.data = buffer.Get(max(n, b.block, minBlock))
	return false
}

func (b *batch) add(to netip.AddrPort, d reliable.Datagram) {
	n := d.Len()
	adjoining := b.reserve(n)
	b.data = d.Append(b.data)
	if adjoining && len(b.bursts) > 0 {
		// Only the last datagram of a burst may be shorter than the first.
		if last := &b.bursts[len(b.bursts)-1]; last.To == to && n <= last.Size && len(last.Data)%last.Size == 0 {
			last.Data = b.data[len(b.data)-len(last.Data)-n:]
			return
		}
	}
	b.bursts = append(b.bursts, multicast.Burst{To: to, Data: b.data[len(b.data)-n:], Size: n})
}

// reset empties the batch. It gives back all its blocks, so that an idle node holds none.
func (b *batch) reset() {
	for _, block := range b.full {
		buffer.Put(block)
	}
	clear(b.full)
	clear(b.bursts)
	b.bursts = b.bursts[:0]
	b.size = 0
	buffer.Put(b.data)
	b.data = nil
	b.full = b.full[:0]
}
