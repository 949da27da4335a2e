package pace

import (
	"slices"
	"testing"
	"time"
)

const (
	step = time.Millisecond
	// queue is what a sender may have in flight to a receiver.
	queue = 2 << 20
)

// A host takes the stream at its own speed, and echoes the marks that it passes.
type host struct {
	*Receiver
	speed int64 // in MB a second
	taken int64
	trial *Trial
	left  bool
}

type room struct {
	Stream
	now   time.Time
	hosts []*host
	rate  int64 // the sender's own, in MB a second
}

func newRoom(rate int64, speeds ...int64) *room {
	r := &room{now: time.Unix(1e9, 0), rate: rate}
	for _, speed := range speeds {
		r.hosts = append(r.hosts, &host{Receiver: r.Join(r.now), speed: speed})
	}
	return r
}

func (r *room) run(d time.Duration, each func(*host)) {
	for range d / step {
		r.now = r.now.Add(step)
		size := r.rate * 1000
		for _, h := range r.hosts {
			if !h.left {
				size = min(size, h.taken+queue-r.position.Carried)
			}
		}
		r.Advance(Amount{size, size})
		r.Due(r.now)
		for _, h := range r.hosts {
			h.taken = min(h.taken+h.speed*1000, r.position.Carried)
			for !h.left && h.mark < r.latest && r.record(h.mark+1).position.Carried <= h.taken {
				h.Echo(h.mark+1, len(r.hosts) == 1, r.now)
			}
			each(h)
		}
	}
}

// named returns the speeds of the hosts that are said to set the pace, within a second.
func (r *room) named() (speeds []int64) {
	r.run(time.Second, func(h *host) {
		if h.Lag(len(r.hosts) == 1, r.now) > 0 && !slices.Contains(speeds, h.speed) {
			speeds = append(speeds, h.speed)
		}
	})
	return speeds
}

// leaveBehind returns the speeds of the hosts that stay behind, and the number of trials.
func (r *room) leaveBehind(d time.Duration) (speeds []int64, trials int) {
	r.run(d, func(h *host) {
		if !h.left && h.Lag(false, r.now) > 0 {
			h.trial = h.Try(r.now)
			h.left = h.trial != nil
		}
		if h.trial == nil {
			return
		}
		switch h.trial.Judge(r.now) {
		case Undecided:
			return
		case Gained:
			speeds = append(speeds, h.speed)
		case NoGain:
			*h = host{Receiver: r.Join(r.now), speed: h.speed, taken: r.position.Carried}
		}
		h.trial = nil
		trials++
	})
	slices.Sort(speeds)
	return speeds, trials
}

func TestOnlyTheHostThatSetsThePaceIsNamed(t *testing.T) {
	for name, c := range map[string]struct {
		room *room
		want []int64
	}{
		"one is slow":           {newRoom(100, 100, 10, 100), []int64{10}},
		"one is stuck":          {newRoom(100, 100, 0), []int64{0}},
		"the only one is slow":  {newRoom(100, 10), []int64{10}},
		"all are equally slow":  {newRoom(100, 10, 10), nil},
		"the sender is slowest": {newRoom(5, 100, 10), nil},
	} {
		if got := c.room.named(); !slices.Equal(got, c.want) {
			t.Errorf("%s: named %v", name, got)
		}
	}
}

func TestOnlyMuchSlowerHostsStayBehind(t *testing.T) {
	for name, c := range map[string]struct {
		room   *room
		want   []int64
		trials int
	}{
		"ten times slower": {newRoom(100, 100, 10, 100), []int64{10}, 1},
		"two such":         {newRoom(100, 100, 10, 11), []int64{10, 11}, 2},
		"a little slower":  {newRoom(100, 20, 15), nil, 1},
		"none":             {newRoom(100, 100, 100), nil, 0},
	} {
		if got, trials := c.room.leaveBehind(20 * time.Second); !slices.Equal(got, c.want) || trials != c.trials {
			t.Errorf("%s: %v stay behind after %d trials", name, got, trials)
		}
	}
}

func TestAPauseLeavesNoHostBehindButASlowdownDoes(t *testing.T) {
	r := newRoom(100, 100, 100)
	r.leaveBehind(5 * time.Second)
	r.hosts[1].speed = 0
	paused, _ := r.leaveBehind(time.Second)
	r.hosts[1].speed = 100
	if after, _ := r.leaveBehind(5 * time.Second); len(paused)+len(after) > 0 {
		t.Fatal("a pause left it behind")
	}
	r.hosts[1].speed = 10
	if got, _ := r.leaveBehind(5 * time.Second); !slices.Equal(got, []int64{10}) {
		t.Errorf("%v stay behind", got)
	}
}

func TestZerosFillTheWindowThoughTheyTakeNoRoomOnTheWire(t *testing.T) {
	var s Stream
	now := time.Unix(1e9, 0)
	r := s.Join(now)
	s.Advance(Amount{Content: Window})
	m, due := s.Due(now)
	r.Echo(m+1, true, now) // one that was never sent
	if !due || !r.Full() {
		t.Fatal("the sender may go on")
	}
	r.Echo(m, true, now)
	if r.Full() {
		t.Error("the echo made no room")
	}
}
