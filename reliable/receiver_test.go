package reliable

import (
	"errors"
	"net/netip"
	"testing"
	"time"
)

var epoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

func TestProvenNeedsFullSizeAndOverlap(t *testing.T) {
	cfg := Config{Group: 1, Stream: 2, Size: 200}
	r := NewReceiver(cfg, 10)
	step := func(what string, at time.Time, want bool) {
		t.Helper()
		if got := r.Proven(at); got != want {
			t.Errorf("%s: Proven = %v", what, got)
		}
	}
	step("nothing heard", epoch, false)
	r.Handle(epoch, testGroup, Config{Group: 9, Stream: 2}.datagram(kindData, 0, 10, make([]byte, 200)))
	step("another use of the group", epoch, false)
	r.Handle(epoch, testGroup, cfg.datagram(kindData, 0, 12, make([]byte, 200)))
	step("ahead of what was read", epoch, false)
	r.Skip(12)
	step("overlap", epoch, true)
	step("stale", epoch.Add(evidenceLife), false)

	r.SetActive(true)
	r.SetActive(false)
	r.Handle(epoch, testGroup, cfg.datagram(kindData, 0, 12, make([]byte, 199)))
	step("only a small datagram", epoch, false)
	r.Handle(epoch, testGroup, cfg.datagram(kindProbe, 0, 13, make([]byte, 200)))
	step("probe", epoch, true)
}

func TestPassiveReceiverSendsNothing(t *testing.T) {
	cfg := Config{Size: 200}
	r := NewReceiver(cfg, 0)
	r.Handle(epoch, testGroup, cfg.datagram(kindData, flagPoll, 5, nil))
	if due := r.Poll(epoch, func(netip.AddrPort, Datagram) { t.Error("sent a report") }); !due.IsZero() {
		t.Errorf("deadline %v", due)
	}
}

func TestParseRefusesForeignDatagrams(t *testing.T) {
	good := Config{}.datagram(kindData, 0, 1, nil).Append(nil)
	for _, b := range [][]byte{nil, good[:HeaderLen-1], append([]byte{0x21}, good[1:]...), append([]byte{0x1f}, good[1:]...)} {
		if _, err := Parse(b); !errors.Is(err, ErrForeign) {
			t.Errorf("Parse(%x) = %v", b, err)
		}
	}
}

// FuzzDatagram feeds both ends a datagram of their own stream with any content.
func FuzzDatagram(f *testing.F) {
	cfg := Config{Size: 200}
	asking, _ := appendReport(nil, 2, 100, 1).ask(3, true)
	f.Add(cfg.datagram(kindReport, flagFresh, 9, asking).Append(nil))
	f.Add(cfg.datagram(kindData, flagPoll, 1<<31-1, []byte("x")).Append(nil))
	f.Add(cfg.datagram(kindHeartbeat, 0, 1<<31, nil).Append(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		d, err := Parse(b)
		if err != nil {
			return
		}
		d.Group, d.Stream = 0, 0
		s := NewSender(cfg, 0)
		r := NewReceiver(cfg, 0)
		r.SetActive(true)
		for range 10 {
			s.Write(nil)
		}
		s.Poll(epoch, func(Datagram) {})
		s.Handle(epoch, testGroup, d)
		r.Handle(epoch, testGroup, d)
		s.Poll(epoch.Add(time.Second), func(Datagram) {})
		r.Poll(epoch.Add(time.Second), func(_ netip.AddrPort, d Datagram) {
			if !report(d.payload).valid() {
				t.Errorf("made the report %x", d.payload)
			}
		})
		if r.slots.Len() > Window || len(s.repairs) > 10 {
			t.Errorf("%d slots, %d repairs", r.slots.Len(), len(s.repairs))
		}
	})
}
