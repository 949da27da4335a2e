package reliable

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"
)

// A desk drives a Sender by hand.
type desk struct {
	*Sender
	now time.Time
}

func newDesk(receivers int) *desk {
	d := &desk{NewSender(Config{Group: 1, Stream: 2, Size: testSize}, 0), time.Unix(1, 0)}
	for i := range receivers {
		d.report(i, 0, 0, Window, 0)
	}
	return d
}

// report has a receiver ask for parity in place of some packets from next on.
func (d *desk) report(receiver int, next, seen Seq, capacity uint16, parity int) {
	r := appendReport(nil, next, capacity, 0)
	for i := range parity {
		r, _ = r.ask(i, true)
	}
	d.Handle(d.now, netip.AddrPortFrom(netip.IPv6Loopback(), uint16(1+receiver)), d.cfg.datagram(kindReport, 0, seen, r))
}

func (d *desk) write(packets, size int) {
	for range packets {
		d.Write(make([]byte, size))
	}
}

// sends lets time pass, and counts the datagrams that match.
func (d *desk) sends(during time.Duration, match func(Datagram) bool) (n int) {
	for end := d.now.Add(during); d.now.Before(end); d.now = d.now.Add(rttUnit) {
		d.Poll(d.now, func(sent Datagram) {
			if match(sent) {
				n++
			}
		})
	}
	return n
}

func isData(d Datagram) bool   { return d.kind == kindData }
func isParity(d Datagram) bool { return d.kind == kindParity }
func isPoll(d Datagram) bool   { return d.kind != kindParity && d.flags&flagPoll != 0 }

func TestSmallPacketsTakeLessOfTheWindowButNotOfASocket(t *testing.T) {
	for _, c := range []struct{ size, capacity, want int }{
		{testSize, Window, initialWindow},
		{100, Window, initialWindow * fullWeight},
		{100, 50, 50},
	} {
		d := newDesk(0)
		d.report(0, 0, 0, uint16(c.capacity), 0)
		d.write(1000, c.size)
		if got := d.sends(50*time.Millisecond, isData); got != c.want {
			t.Errorf("%d packets of %d octets went unanswered to a socket for %d, want %d", got, c.size, c.capacity, c.want)
		}
	}
}

func TestATrickleThatIsReleasedAsksForAReportASecond(t *testing.T) {
	d := newDesk(2)
	polls := 0
	for i := range 1000 {
		d.write(1, 100)
		polls += d.sends(time.Millisecond, isPoll)
		if i%60 == 0 {
			d.Release(d.Sent())
		}
	}
	if polls != 1 || d.Sent() != 1000 {
		t.Errorf("%d polls in %d packets", polls, d.Sent())
	}
}

func TestARequestThatCrossesParityDrawsNoMore(t *testing.T) {
	d := newDesk(2)
	d.window.size = maxWindow
	d.lossAt = d.now
	d.write(blockLen, testSize)
	d.sends(initialRTT, isData)
	ask := func(receiver int, seen Seq, parity, want int, why string) {
		t.Helper()
		d.report(receiver, 0, seen, Window, parity)
		if got := d.sends(initialRTT*6/10, isParity); got != want {
			t.Fatalf("%s: %d parity packets, want %d", why, got, want)
		}
	}
	ask(0, blockLen, 5, 5, "the first request")
	ask(1, blockLen, 6, 1, "a needier receiver")
	ask(1, blockLen, 6, 0, "a repeat that was sent before they came")
	d.write(1, testSize)
	d.sends(rttUnit, isData)
	ask(0, blockLen+1, 2, 2, "a receiver that has seen past them")
	d.sends(2*initialRTT, isData)
	ask(0, blockLen+1, 1, 1, "a request long after, with nothing sent since")
}

func TestTheSlowestMemberIsKnownBetweenSurveys(t *testing.T) {
	const receivers = 20
	r := rand.New(rand.NewPCG(1, 1))
	d := newDesk(receivers)
	for range 5000 {
		d.write(r.IntN(2), 1)
		seen := d.Sent() - min(d.Sent(), Seq(r.IntN(5)))
		d.report(r.IntN(receivers+1), seen-min(seen, Seq(r.IntN(5))), seen, Window, 0)
		want := d.members.survey(d.now, d.Sent())
		d.sends(rttUnit, isData)
		if d.worst.next != want.next || d.worst.seen != want.seen {
			t.Fatalf("the slowest are taken to be at %d and %d, not %d and %d", d.worst.next, d.worst.seen, want.next, want.seen)
		}
	}
}
