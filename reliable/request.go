package reliable

import (
	"time"

	"github.com/mapgw/mapgw/internal/memory/deadline"
)

const (
	// A request is repeated after one and a half round trips, within these limits,
	// and later each time.
	minRetry = 2 * time.Millisecond
	maxRetry = 100 * time.Millisecond
	// A loss in a coded block waits this long at most for the block's end.
	blockWait = 2 * blockTime
)

// gathers reports whether the block that begins at start is one to keep datagrams of.
func (r *Receiver) gathers(start Seq) bool {
	return r.active && start+blockLen > r.next && start < r.next+Window
}

// gatherPacket keeps a packet of a coded block. The block's copy serves the packet's slot too.
func (r *Receiver) gatherPacket(n Seq, payload []byte) {
	start := blockOf(n)
	if !r.gathers(start) {
		return
	}
	b := r.blocks[start]
	if b == nil {
		b = newDecoder(r.cfg.Size)
		r.blocks[start] = b
	}
	b.add(int(n-start), payload)
	r.fill(n, b.packets[n-start], false)
	r.mend(start, b)
}

func (r *Receiver) gatherParity(n Seq, d Datagram) {
	start := blockOf(n)
	b := r.blocks[start]
	if b != nil && r.gathers(start) && len(d.payload) == r.cfg.Size && d.flags < maxParity {
		b.addParity(d)
		r.mend(start, b)
	}
}

// mend fills in a block's losses, once it has enough datagrams.
func (r *Receiver) mend(start Seq, b *decoder) {
	if b.lacking() > 0 {
		return
	}
	if len(b.parity) > 0 && b.solve(r.cfg.Size) {
		for i, p := range &b.packets {
			r.fill(start+Seq(i), p, false)
		}
	}
	delete(r.blocks, start)
}

// mendable returns the block of packet n if parity can mend it: if all that it lacks
// are packets still awaited, and none that came some other way.
func (r *Receiver) mendable(n Seq) *decoder {
	start := blockOf(n)
	b := r.blocks[start]
	for i := Seq(0); b != nil && start+i < r.next; i++ {
		if b.packets[i] == nil {
			return nil
		}
	}
	return b
}

func (r *Receiver) retryAt(s *slot) time.Time {
	wait := max(r.rtt*3/2, minRetry) << (s.asks / 3)
	return s.askedAt.Add(min(wait, max(maxRetry, r.rtt*3/2)))
}

// askForMissing adds the requests that are due to the report, and returns when the
// next will be.
func (r *Receiver) askForMissing(now time.Time) (due time.Time) {
	var block *decoder
	start := Seq(1) // no block starts at 1
	wanted := 0
	left := r.missing
	for i := 0; left > 0; i++ {
		s := r.slots.At(i)
		n := r.next + Seq(i)
		if s.filled {
			continue
		}
		left--
		if blockOf(n) != start {
			start = blockOf(n)
			block = r.mendable(n)
			if block != nil {
				wanted = block.lacking()
			}
		}
		whole := block != nil && r.seen >= start+blockLen
		switch {
		case whole && wanted == 0:
			continue // The parity that has come will mend the other losses.
		case whole:
			wanted--
		case block != nil && s.asks == 0:
			if s.askedAt.IsZero() {
				s.askedAt = now
			}
			if until := s.askedAt.Add(blockWait); now.Before(until) {
				due = deadline.Earliest(due, until)
				continue
			}
		}
		if s.asks == 0 || !now.Before(r.retryAt(s)) {
			var fits bool
			r.report, fits = r.report.ask(i, whole)
			if !fits {
				return now.Add(rttUnit)
			}
			s.askedAt = now
			s.asks = min(s.asks+1, 30)
		}
		due = deadline.Earliest(due, r.retryAt(s))
	}
	return due
}
