package partner

import (
	"cmp"
	"container/list"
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
)

// A Stream is one sender's reliable data of one kind on one channel. Its priority is limited
// to the number that the domain has.
type Stream struct {
	Sender   mcspdu.UserID    `json:"sender"`
	Channel  mcspdu.ChannelID `json:"channel"`
	Priority mcspdu.Priority  `json:"priority"`
	Uniform  bool             `json:"uniform,omitempty"`
}

// A sequence is all uniform data of one priority on one channel.
type sequence struct {
	channel  mcspdu.ChannelID
	priority mcspdu.Priority
}

func (s Stream) sequence() sequence { return sequence{s.Channel, s.Priority} }

// Ordered is a place in the uniform data of one priority on one channel.
type Ordered struct {
	Channel  mcspdu.ChannelID `json:"channel"`
	Priority mcspdu.Priority  `json:"priority"`
	At       mcspdu.Tick      `json:"at"`
}

// Settled says that every receiver has had a stream up to a stamp. Copies from before that may
// linger, and to replay them with nothing after would show a gap to those who have joined since.
type Settled struct {
	Stream
	Sent    mcspdu.Tick `json:"sent"`
	Ordered mcspdu.Tick `json:"ordered,omitempty"`
}

// A Run is consecutive PDUs of a stream, in the encoding of version 3.
type Run struct {
	Stream Stream
	Stamp  mcspdu.Stamp // of the first
	Count  int
	Framed *buffer.Shared
}

func (r *Run) last() mcspdu.Stamp { return r.Stamp.Plus(r.Count - 1) }

// An Item is one data PDU in a note.
type Item struct {
	Stamp mcspdu.Stamp
	PDU   []byte
}

// Tick returns the item's place among items and journal entries.
func (it Item) Tick() mcspdu.Tick { return cmp.Or(it.Stamp.Ordered, it.Stamp.Sent) }

// A Store keeps the data that some partner may lack. Its zero value is empty.
type Store struct {
	batches  list.List          // of *Batch, oldest first
	received map[sequence][]Run // uniform data from above
	settled  map[Stream]mcspdu.Stamp

	// Uniform data that was ordered here, and has become stable since the last announcement.
	stable       map[sequence]mcspdu.Tick
	stableOctets int
}

// A Batch is the runs that one input has made. It stands in for that input's hold, and so
// learns when all their receivers have them.
type Batch struct {
	credit.Hold
	store   *Store
	element *list.Element
	input   *credit.Hold
	runs    []Run
}

// Begin returns a batch for an input, which the caller holds.
func (s *Store) Begin(input *credit.Hold) *Batch {
	b := &Batch{store: s, input: input.Retain()}
	b.Init(b)
	b.element = s.batches.PushBack(b)
	return b
}

// Keep adds a run to the batch.
func (b *Batch) Keep(r Run) {
	r.Framed.Retain()
	b.runs = append(b.runs, r)
}

// Taken implements credit.Source.
func (b *Batch) Taken() {
	s := b.store
	overtakes := s.batches.Front() != b.element
	s.batches.Remove(b.element)
	for i := range b.runs {
		r := &b.runs[i]
		if overtakes || r.Stream.Uniform {
			s.settle(r.Stream, r.last())
		}
		if r.Stamp.Ordered != 0 {
			raise(&s.stable, r.Stream.sequence(), r.last().Ordered)
			s.stableOctets += len(r.Framed.Bytes) + runOverhead
		}
		r.Framed.Release()
	}
	b.runs = nil
	b.input.Release()
}

func raise[K comparable](m *map[K]mcspdu.Tick, k K, t mcspdu.Tick) {
	if *m == nil {
		*m = map[K]mcspdu.Tick{}
	}
	(*m)[k] = max((*m)[k], t)
}

func (s *Store) settle(stream Stream, upTo mcspdu.Stamp) {
	if s.settled == nil {
		s.settled = map[Stream]mcspdu.Stamp{}
	}
	old := s.settled[stream]
	s.settled[stream] = mcspdu.Stamp{Sent: max(old.Sent, upTo.Sent), Ordered: max(old.Ordered, upTo.Ordered)}
}

// Announcement returns what the top is to tell the others of uniform data now, if anything.
func (s *Store) Announcement() (due []Ordered) {
	if s.stableOctets < announceOctets {
		return nil
	}
	for seq, at := range s.stable {
		due = append(due, Ordered{seq.channel, seq.priority, at})
	}
	slices.SortFunc(due, func(a, b Ordered) int { return cmp.Compare(a.At, b.At) })
	s.stable = nil
	s.stableOctets = 0
	return due
}

// Receive keeps uniform data from above until it is announced as stable.
func (s *Store) Receive(r Run) {
	if s.received == nil {
		s.received = map[sequence][]Run{}
	}
	r.Framed.Retain()
	seq := r.Stream.sequence()
	s.received[seq] = append(s.received[seq], r)
}

// Trim acts on the top's announcement.
func (s *Store) Trim(stable Ordered) {
	seq := sequence{stable.Channel, stable.Priority}
	runs := s.received[seq]
	n := 0
	for ; n < len(runs) && runs[n].last().Ordered <= stable.At; n++ {
		s.settle(runs[n].Stream, runs[n].last())
		runs[n].Framed.Release()
	}
	if n == len(runs) {
		delete(s.received, seq)
	} else {
		s.received[seq] = slices.Delete(runs, 0, n)
	}
}

// drop lets go of the runs that match.
func (s *Store) drop(matches func(*Run) bool) {
	release := func(r Run) bool {
		if !matches(&r) {
			return false
		}
		r.Framed.Release()
		return true
	}
	for e := s.batches.Front(); e != nil; e = e.Next() {
		b, _ := e.Value.(*Batch)
		b.runs = slices.DeleteFunc(b.runs, release)
	}
	for seq, runs := range s.received {
		s.received[seq] = slices.DeleteFunc(runs, release)
	}
	maps.DeleteFunc(s.received, func(_ sequence, runs []Run) bool { return len(runs) == 0 })
}

// Forget drops all that some users had sent before the ticks of their detaches, which every
// partner has applied.
func (s *Store) Forget(detached map[mcspdu.UserID]mcspdu.Tick) {
	s.drop(func(r *Run) bool { return r.Stamp.Sent < detached[r.Stream.Sender] })
	maps.DeleteFunc(s.settled, func(stream Stream, upTo mcspdu.Stamp) bool { return upTo.Sent < detached[stream.Sender] })
}

// Clear drops everything, since a Replay has taken it everywhere.
func (s *Store) Clear() {
	s.drop(func(*Run) bool { return true })
	s.settled = nil
	s.stable = nil
	s.stableOctets = 0
}

// EndOrder is for a tree that has merged into another, and whose former top's order has reached
// all its partners. It takes what those above have said of that order, and adds what was known here.
func (s *Store) EndOrder(above []Settled) []Settled {
	for _, st := range above {
		s.settle(st.Stream, mcspdu.Stamp{Sent: st.Sent})
	}
	s.drop(func(r *Run) bool {
		if r.Stamp.Ordered != 0 {
			s.settle(r.Stream, r.last())
		}
		return r.Stamp.Ordered != 0
	})
	for stream, upTo := range s.settled {
		s.settled[stream] = mcspdu.Stamp{Sent: upTo.Sent}
	}
	s.stable = nil
	s.stableOctets = 0
	return s.Settled()
}

// Settled returns how far each stream is known to have reached all its receivers.
func (s *Store) Settled() (all []Settled) {
	for stream, upTo := range s.settled {
		all = append(all, Settled{stream, upTo.Sent, upTo.Ordered})
	}
	slices.SortFunc(all, func(a, b Settled) int { return cmp.Or(cmp.Compare(a.Sender, b.Sender), cmp.Compare(a.Sent, b.Sent)) })
	return all
}

// Items returns all that is kept. They lie in the store's memory, and last until it next changes.
func (s *Store) Items() (items []Item) {
	add := func(runs []Run) {
		for _, r := range runs {
			stamp := r.Stamp
			for pdu := range x224.TSDUs(r.Framed.Bytes) {
				items = append(items, Item{stamp, pdu})
				stamp = stamp.Plus(1)
			}
		}
	}
	for e := s.batches.Front(); e != nil; e = e.Next() {
		b, _ := e.Value.(*Batch)
		add(b.runs)
	}
	sequences := slices.SortedFunc(maps.Keys(s.received), func(a, b sequence) int {
		return cmp.Or(cmp.Compare(a.channel, b.channel), cmp.Compare(a.priority, b.priority))
	})
	for _, seq := range sequences {
		add(s.received[seq])
	}
	return items
}
