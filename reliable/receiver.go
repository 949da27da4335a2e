package reliable

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
)

// This many packets lost in a row point to a full queue rather than noise.
const lossRunLen = 4

type slot struct {
	payload  []byte
	filled   bool
	borrowed bool // the payload lies in the caller's buffer
	asks     uint8
	askedAt  time.Time
}

// A Receiver puts one stream back in order.
//
// It starts passive: it listens and judges the path, but sends nothing, so the
// sender neither repairs for it nor waits for it. See [Receiver.SetActive].
type Receiver struct {
	cfg         Config
	slots       ring.Queue[slot] // from next up to seen, at most Window of them
	next        Seq
	seen        Seq // one past the highest number heard of
	missing     int // slots not filled
	borrowedEnd Seq // no slot from here on is borrowed
	lost        uint64
	blocks      map[Seq]*decoder // the coded ones that are not whole yet

	sender    netip.AddrPort
	rtt       time.Duration
	heardAt   time.Time
	active    bool
	reportDue bool
	flags     flags
	report    report

	quality quality
}

// NewReceiver returns a Receiver that reads the stream from packet next on.
func NewReceiver(cfg Config, next Seq) *Receiver {
	return &Receiver{cfg: cfg, next: next, seen: next, blocks: map[Seq]*decoder{}}
}

// Next returns the number of the packet that Read returns next.
func (r *Receiver) Next() Seq { return r.next }

// SetActive makes the Receiver report to the sender, or stop. Stopping discards
// the packets that wait and the evidence for [Receiver.Proven].
func (r *Receiver) SetActive(active bool) {
	if active == r.active {
		return
	}
	r.active = active
	r.reportDue = true
	r.flags = 0
	if !active {
		r.slots.Drop(Window)
		clear(r.blocks)
		r.seen = r.next
		r.missing = 0
		r.flags = flagLeave
		r.quality = quality{unsoundAt: r.quality.unsoundAt}
	}
}

// Proven reports whether the path can take over the stream: it has lately carried
// a datagram of full size, it loses little, and what it brought overlaps with
// what has been read or skipped.
func (r *Receiver) Proven(now time.Time) bool {
	q := &r.quality
	return q.heard && q.lowest <= r.next &&
		now.Sub(q.fullAt) < evidenceLife && now.Sub(q.unsoundAt) >= evidenceLife
}

// Heard returns when a datagram of full size last came, or the zero time.
func (r *Receiver) Heard() time.Time { return r.quality.fullAt }

// CaughtUp reports whether a datagram has come since t, and all that the sender had
// sent by then has been read. More may be waiting for its congestion window.
func (r *Receiver) CaughtUp(t time.Time) bool { return r.heardAt.After(t) && r.seen <= r.next }

// Lost counts the packets that were missing when a later one came.
func (r *Receiver) Lost() uint64 { return r.lost }

// Lossy reports whether the path has lost so much, for so long, that repairing
// for this receiver burdens the whole group.
func (r *Receiver) Lossy() bool { return r.quality.badPeriods >= lossyPeriods }

// Handle takes in a datagram from the given address. It ignores reports and other
// streams. The datagram's buffer must not change until [Receiver.Keep] is called.
func (r *Receiver) Handle(now time.Time, from netip.AddrPort, d Datagram) {
	if !r.cfg.owns(d) || d.kind == kindReport || len(d.payload) > r.cfg.Size {
		return
	}
	n := unwrap(d.number, r.next)
	if d.kind == kindParity {
		r.gatherParity(n, d)
		return
	}
	r.sender = from
	r.rtt = time.Duration(d.rtt) * rttUnit
	r.heardAt = now
	if r.active && d.flags&flagPoll != 0 {
		r.reportDue = true
	}
	r.observe(now, n, d)
	r.extend()
	if d.kind != kindData {
		return
	}
	if d.flags&flagCoded != 0 {
		r.gatherPacket(n, d.payload)
	}
	r.fill(n, d.payload, true)
}

func (r *Receiver) fill(n Seq, payload []byte, borrowed bool) {
	if n >= r.next && n-r.next < Seq(r.slots.Len()) {
		if s := r.slots.At(int(n - r.next)); !s.filled {
			*s = slot{payload: payload, filled: true, borrowed: borrowed}
			r.borrowedEnd = max(r.borrowedEnd, n+1)
			r.missing--
		}
	}
}

// observe learns from a datagram how far the stream has come, and what was lost.
func (r *Receiver) observe(now time.Time, n Seq, d Datagram) {
	first := !r.quality.heard
	r.quality.hear(now, n, len(d.payload) == r.cfg.Size)
	end := n
	if d.kind == kindData {
		end++
	}
	if end <= r.seen {
		return
	}
	// What came before the first datagram, or before a probe, may never have been
	// meant for the group.
	if !first && d.kind != kindProbe {
		gap := int(min(n-r.seen, Window))
		r.quality.count(now, gap+int(end-n), gap)
		r.lost += uint64(gap)
		if gap >= lossRunLen && r.active {
			r.flags |= flagLossRun
		}
	}
	r.seen = end
	r.flags &^= flagFresh
	if d.kind == kindData && d.flags&flagRepair == 0 {
		r.flags |= flagFresh
	}
}

// extend makes a slot for each packet heard of, as far as the buffer goes.
func (r *Receiver) extend() {
	for r.slots.Len() < Window && r.next+Seq(r.slots.Len()) < r.seen {
		r.slots.Push(slot{})
		r.missing++
	}
}

// Keep copies the packets that still wait in the buffers of their datagrams, so that
// those can be used again. A stream that is read as it comes needs no copy.
func (r *Receiver) Keep() {
	for i := 0; i < r.slots.Len() && r.next+Seq(i) < r.borrowedEnd; i++ {
		if s := r.slots.At(i); s.borrowed {
			s.payload = bytes.Clone(s.payload)
			s.borrowed = false
		}
	}
	r.borrowedEnd = 0
}

// Read returns the next packet, if it has arrived. It may lie in its datagram's buffer.
func (r *Receiver) Read() ([]byte, bool) {
	if r.slots.Len() == 0 || !r.slots.At(0).filled {
		return nil, false
	}
	r.next++
	return r.slots.Pop().payload, true
}

// Skip says that the packets before n have come some other way.
func (r *Receiver) Skip(n Seq) {
	for r.next < n && r.slots.Len() > 0 {
		skipped := r.slots.Pop()
		if !skipped.filled {
			r.missing--
		}
		r.next++
	}
	r.next = max(r.next, n)
}

// Poll passes to send the report that is due, if any, which is valid until send
// returns. It returns when to call it again, or the zero time if only new input
// can give it work.
func (r *Receiver) Poll(now time.Time, send func(to netip.AddrPort, d Datagram)) time.Time {
	var due time.Time
	for start := range r.blocks {
		if start+blockLen <= r.next {
			delete(r.blocks, start)
		}
	}
	r.report = appendReport(r.report[:0], r.next, r.capacity(), uint16(r.lost))
	if r.active && !r.cfg.Unreliable {
		r.extend()
		due = r.askForMissing(now)
	}
	if (r.reportDue || r.report.count() > 0) && r.sender.IsValid() {
		if r.seen < r.next {
			r.flags &^= flagFresh
		}
		send(r.sender, r.cfg.datagram(kindReport, r.flags, max(r.seen, r.next), r.report))
		r.reportDue = false
		r.flags = 0
	}
	r.flags &^= flagFresh
	return due
}

func (r *Receiver) capacity() uint16 {
	if r.cfg.Buffer == 0 {
		return Window
	}
	return uint16(min(r.cfg.Buffer/(HeaderLen+r.cfg.Size), Window))
}
