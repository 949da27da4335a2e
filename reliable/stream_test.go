package reliable

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/simlan"
)

const testSize = 1448

var testGroup = netip.MustParseAddrPort("239.192.0.1:1504")

// A rig is one stream on the simulated LAN. Each packet contains its own number.
type rig struct {
	*simlan.LAN
	host      *simlan.Host
	sender    *Sender
	alarm     *simlan.Alarm
	end       Seq // write up to here
	repairs   int
	receivers []*rigReceiver
}

type rigReceiver struct {
	*Receiver
	host *simlan.Host
}

func newRig(t *testing.T, seed uint64, first Seq, receivers int) *rig {
	t.Helper()
	cfg := Config{Group: 1, Stream: 2, Size: testSize}
	parse := func(b []byte) Datagram {
		d, err := Parse(b)
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	g := &rig{LAN: simlan.New(seed), sender: NewSender(cfg, first), end: first}
	g.host = g.AddHost()
	g.alarm = g.NewAlarm(g.poll)
	g.host.Receive = func(from netip.AddrPort, b []byte) {
		g.sender.Handle(g.Now(), from, parse(b))
		g.alarm.Wake()
	}
	for range receivers {
		r := &rigReceiver{NewReceiver(cfg, first), g.AddHost()}
		r.SetActive(true)
		r.host.Join(testGroup)
		alarm := g.NewAlarm(func(now time.Time) time.Time {
			return r.Poll(now, func(to netip.AddrPort, d Datagram) { r.host.Send(to, d.Append(nil)) })
		})
		r.host.Receive = func(from netip.AddrPort, b []byte) {
			b = bytes.Clone(b)
			defer clear(b) // as a socket's buffer is used again
			r.Handle(g.Now(), from, parse(b))
			for {
				p, ok := r.Read()
				if !ok {
					break
				}
				if got := Seq(binary.BigEndian.Uint64(p)); got != r.Next()-1 {
					t.Fatalf("read packet %d in place of %d", got, r.Next()-1)
				}
			}
			r.Keep()
			if r.slots.Len() > Window {
				t.Fatalf("the receiver stores %d packets", r.slots.Len())
			}
			alarm.Wake()
		}
		g.receivers = append(g.receivers, r)
	}
	g.sender.Probe()
	g.alarm.Wake()
	if !g.RunUntil(time.Second, func() bool { return g.sender.Receivers() == receivers }) {
		t.Fatal("a probe did not make the receivers report")
	}
	return g
}

func (g *rig) poll(now time.Time) time.Time {
	for {
		wrote := g.write()
		due := g.sender.Poll(now, func(d Datagram) {
			if d.IsRepair() {
				g.repairs++
			}
			g.host.Send(testGroup, d.Append(nil))
		})
		if !wrote && !g.write() {
			return due
		}
	}
}

func (g *rig) write() (wrote bool) {
	for g.sender.Next() < g.end {
		p := make([]byte, testSize)
		binary.BigEndian.PutUint64(p, uint64(g.sender.Next()))
		if !g.sender.Write(p) {
			break
		}
		wrote = true
	}
	return wrote
}

// transfer sends n packets, and returns how long the given receivers took.
func (g *rig) transfer(t *testing.T, n Seq, to []*rigReceiver) time.Duration {
	t.Helper()
	start := g.Now()
	g.end += n
	g.alarm.Wake()
	done := g.RunUntil(time.Minute, func() bool {
		for _, r := range to {
			if r.Next() < g.end {
				return false
			}
		}
		return true
	})
	if !done {
		t.Fatalf("stuck: sent %d of %d, worst receiver %+v", g.sender.Sent(), g.end, g.sender.worst)
	}
	return g.Now().Sub(start)
}

// share returns the part of a link's rate that n packets in the given time are.
func share(n int, took time.Duration, rate int) float64 {
	return float64(n*(testSize+HeaderLen+42)) / took.Seconds() / float64(rate)
}

func TestOrderSurvivesLossReorderingAndDuplicates(t *testing.T) {
	for seed := range uint64(20) {
		// The numbers on the wire wrap during the run.
		g := newRig(t, seed, 1<<32-500, 3)
		faults := simlan.Faults{Loss: 0.1, Duplicate: 0.05, Reorder: 0.1, Jitter: 3 * time.Millisecond}
		g.host.Faults = faults
		for _, r := range g.receivers {
			r.host.Faults = faults
		}
		g.transfer(t, 1500, g.receivers)
	}
}

func TestRequestsForOnePacketAreMerged(t *testing.T) {
	g := newRig(t, 1, 0, 20)
	g.transfer(t, 100, g.receivers)
	setLoss := func(loss float64) {
		for _, r := range g.receivers {
			r.host.Faults.Loss = loss
		}
	}
	setLoss(1)
	g.After(time.Millisecond, func() { setLoss(0) })
	// It is also the last packet, so only a heartbeat can reveal its loss.
	g.transfer(t, 1, g.receivers)
	g.Run(time.Second)
	if g.repairs != 1 {
		t.Errorf("20 receivers lost one packet, and it was repaired %d times", g.repairs)
	}
}

func TestFindsTheRateOfTheSlowestPort(t *testing.T) {
	const rate, packets = 12_500_000, 20000
	for _, queue := range []time.Duration{2 * time.Millisecond, 50 * time.Millisecond} {
		g := newRig(t, 1, 0, 3)
		g.receivers[1].host.In = simlan.Port{Rate: rate, Queue: queue}
		used := share(packets, g.transfer(t, packets, g.receivers), rate)
		t.Logf("queue of %v: used %.3f, %d repairs", queue, used, g.repairs)
		if used < 0.9 || g.repairs > packets/10 {
			t.Errorf("queue of %v: used %.2f of the port, with %d repairs for %d packets", queue, used, g.repairs, packets)
		}
	}
}

// The sender has measured the port while it was quick, and now fills it with one window.
func TestRepairsDoNotFloodAPortThatHasJammed(t *testing.T) {
	const rate, during = 50_000, 10 * time.Second
	const capacity = int(rate * during / time.Second / testSize)
	for _, receivers := range []int{1, 3} {
		g := newRig(t, 1, 0, receivers)
		g.transfer(t, 300, g.receivers)
		slow := g.receivers[0]
		slow.host.In = simlan.Port{Rate: rate, Queue: 700 * time.Millisecond}
		g.end += 300
		g.alarm.Wake()
		g.Run(during)
		t.Logf("%d receivers: %d repairs, and the slow one is at %d of %d", receivers, g.repairs, slow.Next(), g.end)
		if g.repairs > 2*capacity {
			t.Errorf("%d receivers: %d repairs for a port that takes %d packets", receivers, g.repairs, capacity)
		}
		g.transfer(t, 0, g.receivers)
	}
}

func TestNoiseIsNotTakenForCongestion(t *testing.T) {
	const rate, packets = 12_500_000, 20000
	g := newRig(t, 1, 0, 8)
	g.host.Out = simlan.Port{Rate: rate, Queue: 50 * time.Millisecond}
	for _, r := range g.receivers {
		r.host.Faults.Loss = 0.05
	}
	took := g.transfer(t, packets, g.receivers)
	// Without parity, eight receivers at 5% would need 35% repairs.
	t.Logf("used %.3f, %d repairs, %.3f octets on the wire per octet", share(packets+g.repairs, took, rate), g.repairs, float64(g.Sent())/packets/testSize)
	if used := share(packets+g.repairs, took, rate); used < 0.95 || g.repairs > packets*11/100 {
		t.Errorf("used %.2f of the link, with %d repairs for %d packets", used, g.repairs, packets)
	}
	for _, r := range g.receivers {
		if r.Lossy() {
			t.Error("5% loss counts as lossy")
		}
	}
}

func TestSilentReceiverIsLeftBehind(t *testing.T) {
	g := newRig(t, 1, 0, 3)
	clean := g.transfer(t, 2*Window, g.receivers)
	g.receivers[0].host.Faults.Loss = 1
	if took := g.transfer(t, 2*Window, g.receivers[1:]); took > clean+200*time.Millisecond {
		t.Errorf("a dead receiver slowed the others from %v to %v", clean, took)
	}
	if n := g.sender.Receivers(); n != 2 {
		t.Errorf("%d receivers, want 2", n)
	}
}

func TestWindowFitsTheReceiversSocket(t *testing.T) {
	g := newRig(t, 1, 0, 1)
	r := g.receivers[0]
	r.cfg.Buffer = 20 * (testSize + HeaderLen)
	g.transfer(t, 500, g.receivers)
	r.host.Faults.Loss = 1
	g.end += 500
	g.alarm.Wake()
	g.Run(50 * time.Millisecond)
	if n := g.sender.Sent() - r.Next(); n > 20 {
		t.Errorf("%d packets in flight to a socket with room for 20", n)
	}
}

func TestHeavyLossIsReported(t *testing.T) {
	g := newRig(t, 1, 0, 2)
	bad := g.receivers[0]
	bad.host.Faults.Loss = 0.4
	g.end = 1 << 20
	g.alarm.Wake()
	if !g.RunUntil(3*time.Second, bad.Lossy) || g.receivers[1].Lossy() {
		t.Fatalf("lossy: %v and %v, want only the first", bad.Lossy(), g.receivers[1].Lossy())
	}
}

func TestMutedSenderIsSilentButRepairs(t *testing.T) {
	g := newRig(t, 1, 0, 0)
	g.Run(time.Millisecond)
	g.sender.Mute(true)
	before := g.host.Sent
	g.transfer(t, 10, nil)
	g.Run(time.Second)
	if g.host.Sent != before || g.sender.Sent() != 10 {
		t.Fatalf("muted: sent %d octets, and came to packet %d", g.host.Sent-before, g.sender.Sent())
	}
	r := NewReceiver(g.sender.cfg, 0)
	r.SetActive(true)
	g.sender.Probe()
	for now := g.Now(); now.Before(g.Now().Add(time.Second)); now = now.Add(time.Millisecond) {
		g.sender.Poll(now, func(d Datagram) { r.Handle(now, g.host.Addr, d) })
		r.Poll(now, func(_ netip.AddrPort, d Datagram) { g.sender.Handle(now, testGroup, d) })
	}
	for i := range 10 {
		if _, ok := r.Read(); !ok {
			t.Fatalf("packet %d was not repaired", i)
		}
	}
}

func TestRepairsKeepToTheirShare(t *testing.T) {
	for share, want := range map[int]int{0: initialWindow / 2, 25: initialWindow / 4, 1: 1} {
		cfg := Config{Size: testSize, RepairShare: share}
		s := NewSender(cfg, 0)
		for range 100 {
			s.Write(nil)
		}
		s.Poll(epoch, func(Datagram) {})
		all := appendReport(nil, 0, Window, 0)
		for i := range 100 {
			all, _ = all.ask(i, false)
		}
		s.Handle(epoch, testGroup, cfg.datagram(kindReport, 0, 100, all))
		got := 0
		s.Poll(epoch, func(Datagram) { got++ })
		if got != want {
			t.Errorf("share %d: %d repairs in one round trip, want %d", share, got, want)
		}
	}
}
