package stream

import (
	"reflect"
	"testing"
	"time"
)

func TestLossIsRepaired(t *testing.T) {
	for seed := range uint64(6) {
		n := newNetwork(t, seed)
		for range 1 + seed%6 {
			n.add(0.15, 0)
		}
		for range 300 {
			n.write(n.rand.IntN(3) * n.rand.IntN(4*pieceSize))
			n.run(time.Duration(n.rand.IntN(4)) * tick)
		}
		n.settle()
		for _, h := range n.hosts {
			if h.lost != 0 || h.Repaired == 0 {
				t.Errorf("seed %d: user %d lost %d messages, with %d repairs", seed, h.user, h.lost, h.Repaired)
			}
		}
	}
}

func TestFirstAndLastMessagesAreRepaired(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.add(1, 0)
	n.stream(100, 5*tick)
	n.run(5 * tick)
	h.down.loss = 0
	h.up.loss = 0
	n.run(3 * firstBeat)
	if h.got != 5 {
		t.Errorf("%d of 5 messages have come", h.got)
	}
}

func TestOutageIsRepairedOrToldOf(t *testing.T) {
	for outage, wantLoss := range map[time.Duration]bool{time.Second: false, 2 * DefaultDeadline: true} {
		n := newNetwork(t, 1)
		h := n.add(0, 0)
		n.stream(1316, 100*tick)
		h.down.loss = 1
		n.stream(1316, 500*tick)
		n.run(outage)
		h.down.loss = 0
		n.settle()
		if (h.lost > 0) != wantLoss {
			t.Errorf("an outage of %v lost %d messages", outage, h.lost)
		}
	}
}

func TestSenderGoesOnAsAnotherUser(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.add(0.1, 0)
	n.stream(1316, 100*tick)
	n.user = Everyone
	n.stream(1316, time.Second)
	n.user = senderUser + 1
	n.settle()
	if h.lost != 0 {
		t.Errorf("a short break lost %d messages", h.lost)
	}

	n.user = Everyone
	n.stream(1316, DefaultDeadline+100*tick)
	n.user = senderUser + 2
	n.settle()
	if unsent := int(n.sender.Counts.Unsent); unsent < 100 || h.lost < unsent {
		t.Errorf("a long break left %d messages unsent, and the receiver was told of %d", unsent, h.lost)
	}
}

func TestLatecomerBeginsAtAWholeMessage(t *testing.T) {
	n := newNetwork(t, 1)
	n.port.rate = 1e6
	var h *host
	for i := range 10 {
		n.write(10 * pieceSize)
		n.run(5 * tick)
		if i == 4 {
			h = n.add(0, 0)
		}
		n.run(15 * tick)
	}
	n.settle()
	if h.lost != 0 || h.got != 5 {
		t.Errorf("it got %d messages of 10, and was told of %d lost", h.got, h.lost)
	}
}

func TestHopelessReceiverCostsTheOthersNothing(t *testing.T) {
	run := func(withHopeless bool) (*network, *host) {
		n := newNetwork(t, 1)
		healthy := n.add(0, 0)
		if withHopeless {
			n.add(0, 200_000)
		}
		n.stream(1316, 5*time.Second)
		n.settle()
		return n, healthy
	}
	alone, before := run(false)
	n, healthy := run(true)
	if healthy.lost != 0 || !healthy.lastAt.Equal(before.lastAt) || n.toChannel != alone.toChannel {
		t.Errorf("the other lost %d messages, ended %v later, and was sent %d octets more",
			healthy.lost, healthy.lastAt.Sub(before.lastAt), n.toChannel-alone.toChannel)
	}
	if most := maxAllowance + n.toChannel*(repairPercent+10)/100; int(n.sender.Counts.RepairOctets) > most {
		t.Errorf("%d octets of repairs, want at most %d", n.sender.Counts.RepairOctets, most)
	}
	if hopeless := n.hosts[1]; hopeless.got < 500 || hopeless.lost == 0 {
		t.Errorf("the slow one got %d messages and lost %d", hopeless.got, hopeless.lost)
	}
}

func TestPathThatIsTooSlowGetsWhatItCanInTime(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.add(0, 300_000)
	n.stream(1316, 3*time.Second)
	got, repairs := h.got, n.sender.Counts.RepairOctets
	n.stream(1316, time.Second)
	if got, behind := h.got-got, len(n.sizes)-h.next; got < 200 || behind > 300 || n.sender.Counts.RepairOctets > repairs {
		t.Errorf("it got %d messages in a second, is %d behind, and has had %d octets of repairs", got, behind, n.sender.Counts.RepairOctets-repairs)
	}

	h.down = path{loss: 0.1}
	n.stream(1316, 3*time.Second)
	lost := h.lost
	n.stream(1316, time.Second)
	n.settle()
	if h.lost > lost {
		t.Errorf("with the path mended it lost %d messages", h.lost-lost)
	}
}

func TestManyReceiversShareRepairs(t *testing.T) {
	n := newNetwork(t, 1)
	for range 30 {
		n.add(0.1, 0)
	}
	n.stream(1316, time.Second)
	n.settle()
	// Repairs for each by itself would come to over three times the stream.
	if counts := n.sender.Counts; counts.RepairOctets > counts.Octets*3/2 {
		t.Errorf("%d octets of repairs for %d of messages", counts.RepairOctets, counts.Octets)
	}
}

// frames sends frames of 10 kB as fast as Passed allows, and returns how many.
func (n *network) frames(d time.Duration) (count int) {
	for end := n.now.Add(d); n.now.Before(end); count++ {
		n.write(10_000)
		mark := n.sender.Mark(n.now)
		for passed := false; !passed; {
			n.run(10 * tick)
			passed, _ = n.sender.Passed(n.now, mark)
		}
	}
	return count
}

func TestPaceIsThatOfTheNetwork(t *testing.T) {
	const lan, slow, local = 200_000, 20_000, 0
	for name, rates := range map[string][]int{
		"one receiver":             {lan},
		"beside a slow one":        {lan, slow},
		"beside a local one":       {lan, local, lan},
		"beside several slow ones": {lan, slow, slow, slow, lan},
	} {
		n := newNetwork(t, 1)
		for _, rate := range rates {
			n.add(0, rate)
		}
		n.frames(2 * time.Second)
		lost := n.hosts[0].lost
		if frames := n.frames(2 * time.Second); frames < 30 || frames > 42 || n.hosts[0].lost > lost {
			t.Errorf("%s: %d frames, want about 40; %d were lost", name, frames, n.hosts[0].lost-lost)
		}
	}
}

func TestPaceOutlivesItsReceivers(t *testing.T) {
	n := newNetwork(t, 1)
	h := n.add(0, 200_000)
	n.frames(time.Second)
	h.down.loss = 1
	if frames := n.frames(paceTimeout + time.Second); frames < 90 {
		t.Errorf("%d frames with no one listening, want about 100", frames)
	}
}

func TestMemoryIsBounded(t *testing.T) {
	now := time.Unix(1e9, 0)
	s := NewSender(1, DefaultDeadline)
	for range 20 {
		s.Write(now, make([]byte, MaxMessage))
	}
	if s.cost > maxHistory || s.Counts.Unsent == 0 {
		t.Errorf("the sender keeps %d octets, and has dropped %d messages", s.cost, s.Counts.Unsent)
	}
	r := NewReceiver(DefaultDeadline, func(Delivery) {})
	for id := range ID(maxStreams + 20) {
		r.Handle(now, 1, &PDU{kind: kindBeat, stream: id, age: maxAge})
		r.Handle(now, 1, &PDU{kind: kindBeat, stream: id, piece: maxWindow / 8})
	}
	if r.waiting > maxWaiting || len(r.streams) != maxStreams {
		t.Errorf("the receiver keeps %d octets for %d streams", r.waiting, len(r.streams))
	}
}

// FuzzPDUs gives both machines a series of PDUs, each behind its length.
func FuzzPDUs(f *testing.F) {
	var seed []byte
	for _, p := range []PDU{
		{kind: kindPiece, piece: 3, message: 1, first: true, payload: []byte("abc")},
		{kind: kindBeat, piece: 9, message: 4, mark: 2, panel: []User{1001}},
		{kind: kindRefusal, piece: 5},
		{kind: kindRequest, spans: []span{{0, 2}, {7, 50}}},
		{kind: kindAnswer, mark: 1},
	} {
		b := p.encode()[len(signature):]
		seed = append(append(seed, byte(len(b))), b...)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, input []byte) {
		now := time.Unix(1e9, 0)
		s := NewSender(0, DefaultDeadline)
		s.Write(now, make([]byte, 10*pieceSize))
		r := NewReceiver(DefaultDeadline, func(Delivery) {})
		r.Joined(now, 1001)
		for len(input) > 0 {
			end := min(1+int(input[0]), len(input))
			p, err := Decode(append([]byte(signature), input[1:end]...))
			input = input[end:]
			if err != nil {
				continue
			}
			if again, err := Decode(p.encode()); err != nil || !reflect.DeepEqual(again, p) {
				t.Fatalf("%+v comes back as %+v, %v", p, again, err)
			}
			now = now.Add(100 * time.Millisecond)
			s.Handle(now, 1002, &p)
			s.Poll(now, nil, 64)
			if !p.ForSender() {
				r.Handle(now, 1002, &p)
			}
			r.Poll(now, nil)
		}
		r.Poll(now.Add(streamLife), nil)
		if r.waiting != 0 {
			t.Fatalf("%d octets are counted for no stream", r.waiting)
		}
	})
}
