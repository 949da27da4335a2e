package partner

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/memory/buffer"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

const (
	// The top announces stable uniform data once there is this much, which bounds what its
	// receivers keep beyond the senders' quotas.
	announceOctets = 256 << 10
	runOverhead    = 128

	// So many batches are kept to be used again, if they have room for no more than so many runs.
	maxSpare     = 16
	maxSpareRuns = 1024
)

// A Stream is one sender's reliable data of one kind on one channel.
type Stream struct {
	Sender   mcspdu.UserID    `json:"sender,omitempty"`
	Channel  mcspdu.ChannelID `json:"channel"`
	Priority mcspdu.Priority  `json:"priority"`
	Uniform  bool             `json:"uniform,omitempty"`
}

// StreamOf returns the stream of a PDU in a domain with so many priorities.
func StreamOf(d *mcspdu.Data, priorities int) Stream {
	return Stream{d.Initiator, d.Channel, min(d.Priority, mcspdu.Priority(priorities-1)), d.Uniform}
}

// A Run is consecutive PDUs of a stream, in the encoding of version 3.
type Run struct {
	Stream Stream
	Stamp  mcspdu.Stamp // of the first
	Count  int
	// Admitted says that the sender's first partner knew the channel as a private one that admits it.
	Admitted bool
	Framed   *buffer.Shared
}

func (r *Run) last() mcspdu.Stamp { return r.Stamp.Plus(r.Count - 1) }

// sent returns the place of the run's end in its sender's stream.
func (r *Run) sent() Mark { return Mark{r.Stream, r.last().Sent} }

// An Item is one data PDU in a note.
type Item struct {
	Stamp mcspdu.Stamp
	// Admitted says that the PDU may go to a private channel. Otherwise some provider would have
	// discarded it on its way up.
	Admitted bool
	PDU      []byte
}

// Tick returns the item's place among items and journal entries.
func (it Item) Tick() mcspdu.Tick { return cmp.Or(it.Stamp.Ordered, it.Stamp.Sent) }

// A Store keeps the data that some partner may lack. Its zero value is empty.
type Store struct {
	// Outside says that a provider outside orders the uniform data, which therefore comes down with new stamps.
	Outside bool

	batches  []*Batch         // in no order
	spare    []*Batch         // to use again
	received map[Stream][]Run // uniform data from above, whoever its sender

	// settled says how far each sender's uniform data is known to have been ordered, and to have
	// reached its receivers. Its first partner may still have a copy, which must not be ordered again.
	settled Marks

	// Uniform data that was ordered here, and has become stable since the last announcement.
	stable       Marks
	stableOctets int
}

// A Batch is the runs that one input has made. It stands in for that input's hold, and so
// learns when all their receivers have them.
type Batch struct {
	credit.Hold
	store *Store
	index int // in Store.batches
	input *credit.Hold
	runs  []Run
}

// Begin returns a batch for an input, which the caller holds.
func (s *Store) Begin(input *credit.Hold) *Batch {
	var b *Batch
	if last := len(s.spare) - 1; last >= 0 {
		b = s.spare[last]
		s.spare = s.spare[:last]
	} else {
		b = &Batch{store: s}
	}
	b.Init(b)
	b.input = input.Retain()
	b.index = len(s.batches)
	s.batches = append(s.batches, b)
	return b
}

// remove takes a batch out of the store.
func (s *Store) remove(b *Batch) {
	last := len(s.batches) - 1
	s.batches[b.index] = s.batches[last]
	s.batches[b.index].index = b.index
	s.batches[last] = nil
	s.batches = s.batches[:last]
	if len(s.spare) < maxSpare && cap(b.runs) <= maxSpareRuns {
		clear(b.runs)
		b.runs = b.runs[:0]
		b.input = nil
		s.spare = append(s.spare, b)
	}
}

// Keep adds a run to the batch.
func (b *Batch) Keep(r Run) {
	r.Framed.Retain()
	b.runs = append(b.runs, r)
}

// Taken implements credit.Source.
func (b *Batch) Taken() {
	s := b.store
	for i := range b.runs {
		r := &b.runs[i]
		if r.Stamp.Ordered != 0 {
			s.settleOrdered(r)
			s.stable.Raise(placeOf(r.Stream, r.last()))
			s.stableOctets += len(r.Framed.Bytes) + runOverhead
		}
		r.Framed.Release()
	}
	input := b.input
	s.remove(b)
	input.Release()
}

// Settle notes that a sender's uniform data has been ordered, and is owed to no one, up to a place.
func (s *Store) Settle(upTo Mark) { s.settled.Raise(upTo) }

func (s *Store) settleOrdered(r *Run) {
	if !s.Outside {
		s.Settle(r.sent())
	}
}

// Settled returns all such places.
func (s *Store) Settled() []Mark { return s.settled.All() }

// Announcement returns the places in its order that the top is to announce as stable now, if any.
func (s *Store) Announcement() []Mark {
	if s.stableOctets < announceOctets {
		return nil
	}
	due := s.stable.All()
	s.stable = Marks{}
	s.stableOctets = 0
	return due
}

// Receive keeps uniform data from above until it is announced as stable.
func (s *Store) Receive(r Run) {
	if s.received == nil {
		s.received = map[Stream][]Run{}
	}
	r.Framed.Retain()
	order := placeOf(r.Stream, r.Stamp).Stream
	s.received[order] = append(s.received[order], r)
}

// Trim acts on a place in the top's announcement.
func (s *Store) Trim(stable Mark) {
	runs := s.received[stable.Stream]
	n := 0
	for ; n < len(runs) && runs[n].last().Ordered <= stable.At; n++ {
		s.settleOrdered(&runs[n])
		runs[n].Framed.Release()
	}
	if n == len(runs) {
		delete(s.received, stable.Stream)
	} else {
		s.received[stable.Stream] = slices.Delete(runs, 0, n)
	}
}

// eachList visits the lists of runs, and keeps what it is given back.
func (s *Store) eachList(visit func([]Run) []Run) {
	for _, b := range s.batches {
		b.runs = visit(b.runs)
	}
	orders := slices.SortedFunc(maps.Keys(s.received), func(a, b Stream) int {
		return cmp.Or(cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.Priority, b.Priority))
	})
	for _, order := range orders {
		s.received[order] = visit(s.received[order])
		if len(s.received[order]) == 0 {
			delete(s.received, order)
		}
	}
}

// drop lets go of the runs that match.
func (s *Store) drop(matches func(*Run) bool) {
	s.eachList(func(runs []Run) []Run {
		return slices.DeleteFunc(runs, func(r Run) bool {
			if !matches(&r) {
				return false
			}
			r.Framed.Release()
			return true
		})
	})
}

// Forget drops all that lies before some detaches.
func (s *Store) Forget(d Departures) {
	s.drop(func(r *Run) bool { return d.Follow(Mark{r.Stream, r.Stamp.Sent}) })
	s.settled.Drop(d.Follow)
}

// Clear drops everything, since a Replay has taken it everywhere.
func (s *Store) Clear() {
	s.drop(func(*Run) bool { return true })
	s.settled = Marks{}
	s.stable = Marks{}
	s.stableOctets = 0
}

// Ordered returns how far each sender's uniform data has been ordered, if this is the top's store.
func (s *Store) Ordered() []Mark {
	var ordered Marks
	ordered.Raise(s.Settled()...)
	s.eachList(func(runs []Run) []Run {
		for i := range runs {
			if runs[i].Stamp.Ordered != 0 {
				ordered.Raise(runs[i].sent())
			}
		}
		return runs
	})
	return ordered.All()
}

// LeaveTree is for a tree that has merged into another. It keeps just the data that had not passed the
// former top, which has come as far as some places in its senders' streams. All of the old tree has
// the rest, and the other tree is not owed it. Nor is it owed the data of users whose ids it has given to others.
func (s *Store) LeaveTree(passed []Mark, reassigned func(mcspdu.UserID) bool) {
	var upTo Marks
	upTo.Raise(passed...)
	s.drop(func(r *Run) bool { return r.Stamp.Ordered != 0 || upTo.Covers(r.sent()) || reassigned(r.Stream.Sender) })
	s.eachList(func(runs []Run) []Run {
		for i := range runs {
			runs[i].skip(&upTo)
		}
		return runs
	})
	s.settled = Marks{}
	s.stable = Marks{}
	s.stableOctets = 0
}

// skip takes the PDUs that lie before a mark off a run that ends after it.
func (r *Run) skip(upTo *Marks) {
	if !upTo.Covers(Mark{r.Stream, r.Stamp.Sent}) {
		return
	}
	whole := r.Framed
	r.Framed = buffer.NewShared(len(whole.Bytes))
	for pdu := range x224.TSDUs(whole.Bytes) {
		if upTo.Covers(Mark{r.Stream, r.Stamp.Sent}) {
			r.Stamp.Sent++
			r.Count--
		} else {
			r.Framed.Bytes = x224.AppendTSDU(r.Framed.Bytes, pdu, x224.DefaultTPDUSize)
		}
	}
	whole.Release()
}

// Senders returns the users whose data some partner may lack.
func (s *Store) Senders() map[mcspdu.UserID]bool {
	senders := map[mcspdu.UserID]bool{}
	for _, b := range s.batches {
		for _, r := range b.runs {
			senders[r.Stream.Sender] = true
		}
	}
	return senders
}

// Items returns all that is kept. They lie in the store's memory, and last until it next changes.
func (s *Store) Items() (items []Item) {
	s.eachList(func(runs []Run) []Run {
		for _, r := range runs {
			stamp := r.Stamp
			for pdu := range x224.TSDUs(r.Framed.Bytes) {
				items = append(items, Item{stamp, r.Admitted || stamp.Ordered != 0, pdu})
				stamp = stamp.Plus(1)
			}
		}
		return runs
	})
	return items
}
