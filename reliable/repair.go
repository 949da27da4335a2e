package reliable

import (
	"cmp"
	"slices"
	"time"
)

const (
	// A block is coded only if some receiver has lost a packet within lossMemory, and
	// if waiting for the block's end will take no longer than blockTime.
	lossMemory = 2 * time.Second
	blockTime  = 30 * time.Millisecond
)

// A repair is a packet to send again, or a parity packet for the block at seq.
type repair struct {
	seq    Seq
	parity bool
}

// A repairQueue has the earliest packet first, since a receiver can read nothing without it.
type repairQueue []repair

func (q *repairQueue) push(r repair) {
	i, _ := slices.BinarySearchFunc(*q, r.seq+1, func(r repair, seq Seq) int { return cmp.Compare(r.seq, seq) })
	*q = slices.Insert(*q, i, r)
}

func (q *repairQueue) pop() repair {
	r := (*q)[0]
	*q = (*q)[1:]
	return r
}

// An encoder is the sender's state of a coded block.
type encoder struct {
	queued int        // parity packets
	sent   []emission // by index
}

// An emission is when a parity packet went out, and before which new packet.
type emission struct {
	at     time.Time
	before Seq
}

// coming counts the parity packets that were still to reach a receiver when it had heard
// of the packets before seen. Paths mostly keep order, so those are the ones sent after
// that packet. Any that went out before since have had time to arrive, and do not count.
func (b *encoder) coming(seen Seq, since time.Time) int {
	n := b.queued
	for _, e := range b.sent {
		if e.before >= seen && e.at.After(since) {
			n++
		}
	}
	return n
}

// plan decides whether the block that begins now is coded. Its receivers then keep
// their requests until its end, so all of it must be ready to go.
func (s *Sender) plan(now time.Time) {
	if s.cfg.Unreliable || len(s.members) <= 1 {
		return
	}
	recentLoss := now.Sub(s.lossAt) < lossMemory
	written := s.Next()-s.sent >= blockLen
	quick := blockLen*s.worst.rtt <= time.Duration(s.windowSize())*blockTime
	if recentLoss && written && quick {
		s.blocks[s.sent] = &encoder{}
	}
}

// codedFlag returns the flag for a packet of a coded block.
func (s *Sender) codedFlag(seq Seq) flags {
	if s.blocks[blockOf(seq)] != nil {
		return flagCoded
	}
	return 0
}

// takeRequests queues the repairs that a report asks for.
func (s *Sender) takeRequests(now time.Time, next, seen Seq, r report) {
	var block Seq
	needed := 0
	for rg := range r.ranges() {
		s.lossAt = now
		first := max(next+rg.offset, s.released)
		end := min(next+rg.offset+rg.count, s.sent)
		for seq := first; seq < end; seq++ {
			if blockOf(seq) != block {
				block = blockOf(seq)
				needed = 0
			}
			needed++
			byParity := false
			if rg.parity {
				byParity = s.requestParity(now, block, seen, needed)
			}
			if !byParity {
				s.request(now, seq)
			}
		}
	}
}

// request merges all requests for a packet that cross its repair on the way.
func (s *Sender) request(now time.Time, seq Seq) {
	if p := s.at(seq); !p.requested && now.Sub(p.repairedAt) >= s.worst.repairTrip() {
		p.requested = true
		s.repairs.push(repair{seq: seq})
	}
}

// requestParity sees to it that a receiver gets at least n parity packets for a block.
// What others have just asked for serves it too.
func (s *Sender) requestParity(now time.Time, block, seen Seq, n int) bool {
	b := s.blocks[block]
	if b == nil || s.sent < block+blockLen {
		return false
	}
	if b.coming(seen, now.Add(-2*s.worst.rtt)) >= n {
		return true
	}
	if len(b.sent)+b.queued == maxParity {
		return false
	}
	b.queued++
	s.repairs.push(repair{seq: block, parity: true})
	return true
}

// timeRepair adapts a member's repairWait to the packet that it lacks first.
//
// Only new packets measure the round trip, and on a path that has filled up none gets
// through. Repairs would go on at the pace of the empty path, and crowd out all else on it.
// So, like TCP's timer, the time that a repair is given grows while repairs do not arrive,
// and stays so until the next measurement.
func (s *Sender) timeRepair(now time.Time, m *member) {
	if lacked := s.repaired(m.next); lacked != nil {
		unanswered := min(now.Sub(lacked.firstRepair), now.Sub(m.sampledAt))
		m.repairWait = min(max(m.repairWait, unanswered/2), maxRepairWait)
		m.lag.repairWait = m.repairWait
	}
}

// landRepairs counts repairs as in flight no longer once their time is up. On a jammed path
// that time is only a guess, so there each one that all receivers have had makes room too.
func (s *Sender) landRepairs(now time.Time) {
	inFlight := &s.repairsInFlight
	for inFlight.Len() > 0 && !inFlight.At(0).After(now) {
		inFlight.Pop()
	}
	if s.worst.jammed() {
		for seq := max(s.landed, s.released); seq < s.worst.next && inFlight.Len() > 0; seq++ {
			if s.repaired(seq) != nil {
				inFlight.Pop()
			}
		}
	}
	s.landed = s.worst.next
}

// repaired returns a packet if it has been repaired and is still needed, or else nil.
func (s *Sender) repaired(seq Seq) *packet {
	if seq < s.released || seq >= s.sent || s.at(seq).firstRepair.IsZero() {
		return nil
	}
	return s.at(seq)
}

// repairRoom returns how many more repairs may be in flight.
func (s *Sender) repairRoom() int {
	share := s.windowSize() * cmp.Or(s.cfg.RepairShare, defaultRepairShare) / 100
	return max(1, share) - s.repairsInFlight.Len()
}

func (s *Sender) sendRepairs(now time.Time, limit int, send func(Datagram)) (n int) {
	for n < limit && len(s.repairs) > 0 {
		r, b := s.nextRepair()
		switch {
		case b != nil:
			send(s.encode(r.seq, len(b.sent)))
			b.queued--
			b.sent = append(b.sent, emission{now, s.sent})
		case r.parity || r.seq < s.released:
			continue
		case r.seq < s.worst.next && s.worst.jammed(): // An earlier repair has arrived since.
			s.at(r.seq).requested = false
			continue
		default:
			p := s.at(r.seq)
			p.requested = false
			p.repairedAt = now
			if p.firstRepair.IsZero() {
				p.firstRepair = now
			}
			send(s.cfg.datagram(kindData, s.repairFlags(r.seq), r.seq, p.payload))
		}
		s.repairsInFlight.Push(now.Add(s.worst.repairTrip()))
		n++
	}
	return n
}

// repairFlags asks for reports on a jammed path, where they make room for the next repair.
func (s *Sender) repairFlags(seq Seq) flags {
	f := flagRepair | s.codedFlag(seq)
	if s.worst.jammed() {
		f |= flagPoll
	}
	return f
}

// nextRepair also returns the block of a parity packet, unless it has been released.
func (s *Sender) nextRepair() (repair, *encoder) {
	r := s.repairs.pop()
	if !r.parity {
		return r, nil
	}
	return r, s.blocks[r.seq]
}

func (s *Sender) encode(block Seq, index int) Datagram {
	if s.shard == nil {
		s.shard = make([]byte, shardPrefix+s.cfg.Size)
	}
	clear(s.shard)
	for i := range blockLen {
		mix(s.shard, coefficient(index, i), s.at(block+Seq(i)).payload)
	}
	return s.cfg.parityDatagram(block, index, s.shard)
}
