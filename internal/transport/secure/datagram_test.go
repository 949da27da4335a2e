package secure

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"
)

var (
	home      = netip.MustParseAddrPort("192.0.2.1:1507")
	elsewhere = netip.MustParseAddrPort("192.0.2.66:1507")
)

func anyGroup(uint64) bool { return true }

func datagram(group uint64, payload string) []byte {
	d := make([]byte, HeaderLen)
	binary.BigEndian.PutUint64(d[GroupAt:], group)
	return append(d, payload...)
}

var greeting = datagram(7, "what only members may read")

func expect(t *testing.T, o *Opener, sealed []byte, from netip.AddrPort, want error) {
	t.Helper()
	got, err := o.Open(bytes.Clone(sealed), from)
	if !errors.Is(err, want) || (err == nil && !bytes.Equal(got, greeting)) {
		t.Fatalf("opened as %q with error %v, want error %v", got, err, want)
	}
}

func pair() (*Sealer, *Opener) {
	return NewSealer(keysOf(keyA), anyGroup), NewOpener(keysOf(keyA), anyGroup)
}

func TestTheStoredDatagramOpens(t *testing.T) {
	o := NewOpener(must(ParseKeys(must(os.ReadFile("testdata/key-v1")))), anyGroup)
	expect(t, o, must(hex.DecodeString(strings.TrimSpace(string(must(os.ReadFile("testdata/datagram-v1")))))), home, nil)
}

func TestADatagramOpensOnceAndOnlyAsItWasSent(t *testing.T) {
	s, o := pair()
	expect(t, o, s.Seal(nil, greeting, home), home, nil)
	sealed := s.Seal(nil, greeting, home)
	if len(sealed) != len(greeting)+Overhead || bytes.Contains(sealed, []byte("members")) {
		t.Fatalf("sealed as %q", sealed)
	}
	for bit := range 8 * len(sealed) {
		at := bit / 8
		want := ErrAltered
		if (at >= GroupAt && at < GroupAt+8) || (at >= len(sealed)-trailerLen && at < len(sealed)-countLen) {
			want = ErrForeign // It names another session.
		}
		altered := bytes.Clone(sealed)
		altered[at] ^= 1 << (bit % 8)
		expect(t, o, altered, home, want)
		expect(t, o, sealed[:at], home, ErrForeign)
	}
	expect(t, o, sealed, elsewhere, ErrAltered)
	expect(t, o, sealed, netip.AddrPortFrom(home.Addr(), 9), ErrAltered)
	expect(t, o, sealed, home, nil)
	expect(t, o, sealed, home, ErrReplayed)
}

func TestOnlyAuthenticDatagramsLeaveState(t *testing.T) {
	s, o := pair()
	o.known = func(group uint64) bool { return group == 7 }
	expect(t, o, NewSealer(keysOf(keyB), anyGroup).Seal(nil, greeting, home), home, ErrForeign)
	expect(t, o, s.Seal(nil, datagram(8, "another group"), home), home, ErrForeign)
	expect(t, o, s.Seal(nil, greeting, home), elsewhere, ErrForeign)
	if n := len(o.active) + len(o.resting); n != 0 {
		t.Errorf("%d sessions", n)
	}
}

func TestNoKeyAndNonceIsUsedTwice(t *testing.T) {
	s, o := pair()
	restarted, _ := pair()
	seen := map[string]bool{}
	seal := func(s *Sealer, source netip.AddrPort) {
		t.Helper()
		sealed := s.Seal(nil, greeting, source)
		expect(t, o, sealed, home, nil)
		text := string(sealed[HeaderLen:len(greeting)])
		if seen[text] {
			t.Fatal("a key stream was used again")
		}
		seen[text] = true
	}
	seal(s, home)
	seal(s, home)
	seal(s, netip.AddrPort{})
	seal(restarted, home)
	worn := s.sessions[route{7, true}]
	worn.count = sessionLength
	seal(s, home)
	if s.sessions[route{7, true}] == worn {
		t.Error("a session went on past its length")
	}
	s.known = func(uint64) bool { return false }
	s.Sweep(time.Unix(1, 0))
	if len(s.sessions) != 0 {
		t.Error("the sessions of an ended group are kept")
	}
	seal(s, home)
}

func TestRotationInMidStream(t *testing.T) {
	s, o := pair()
	first := s.Seal(nil, greeting, home)
	expect(t, o, first, home, nil)
	late := s.Seal(nil, greeting, home)
	for _, step := range []struct{ who, file *Keys }{
		{s.keys, keysOf(keyA, keyB)}, {o.keys, keysOf(keyA, keyB)},
		{s.keys, keysOf(keyB, keyA)}, {o.keys, keysOf(keyB, keyA)}, {s.keys, keysOf(keyB)},
	} {
		step.who.Replace(step.file)
		expect(t, o, s.Seal(nil, greeting, home), home, nil)
		expect(t, o, first, home, ErrReplayed)
	}
	o.keys.Replace(keysOf(keyB))
	expect(t, o, s.Seal(nil, greeting, home), home, nil)
	expect(t, o, late, home, ErrForeign)
	o.keys.Replace(keysOf(keyB, keyA))
	expect(t, o, first, home, ErrReplayed)
}

func TestRestingOpensNoReplay(t *testing.T) {
	s, o := pair()
	var all [][]byte
	for range maxActive + 10 {
		all = append(all, NewSealer(s.keys, anyGroup).Seal(nil, greeting, home))
		expect(t, o, all[len(all)-1], home, nil)
	}
	all = append(all, s.Seal(nil, greeting, home))
	expect(t, o, all[len(all)-1], home, nil)
	now := time.Unix(1, 0)
	idle := func() {
		for range 3 {
			now = now.Add(sweepEvery)
			o.Sweep(now)
		}
	}
	for range 2 {
		for _, sealed := range all {
			expect(t, o, sealed, home, ErrReplayed)
			if len(o.active) > maxActive {
				t.Fatalf("%d active sessions", len(o.active))
			}
		}
		idle()
		if len(o.active) != 0 {
			t.Fatalf("%d idle sessions are active", len(o.active))
		}
	}

	for i := uint64(100); len(o.resting) < maxSessions; i++ {
		o.resting[session{group: i}] = 1
	}
	expect(t, o, NewSealer(s.keys, anyGroup).Seal(nil, greeting, home), home, ErrForeign)
	expect(t, o, s.Seal(nil, greeting, home), home, nil)
	o.known = func(uint64) bool { return false }
	idle()
	if len(o.active)+len(o.resting) != 0 {
		t.Errorf("%d sessions outlive their groups", len(o.active)+len(o.resting))
	}
}

func TestWindowAgainstAModel(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	var w window
	seen := map[uint32]bool{}
	highest := uint32(0)
	for range 200_000 {
		reach := 1 << r.IntN(15)
		count := uint32(max(0, int(highest)+r.IntN(reach)-reach*7/8))
		want := !seen[count] && count+windowLen > highest
		if got := w.admit(count); got != want {
			t.Fatalf("count %d with highest %d: admitted is %v", count, highest, got)
		}
		seen[count] = true
		highest = max(highest, count)
	}
}

func roundTrip(tb testing.TB) func() {
	s, o := pair()
	d := datagram(7, strings.Repeat("x", 1396))
	buf := make([]byte, 0, 1500)
	return func() {
		if _, err := o.Open(s.Seal(buf, d, home), home); err != nil {
			tb.Fatal(err)
		}
	}
}

func TestADatagramAllocatesNothing(t *testing.T) {
	if n := testing.AllocsPerRun(100, roundTrip(t)); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkSealAndOpen(b *testing.B) {
	f := roundTrip(b)
	b.SetBytes(1396)
	for b.Loop() {
		f()
	}
}

// FuzzOpen checks that no change to a datagram opens, or keeps the real one from opening.
func FuzzOpen(f *testing.F) {
	f.Add([]byte("payload"), []byte{}, 0)
	f.Add([]byte{}, []byte{1, 2, 3}, 40)
	f.Add([]byte("payload"), greeting, -5)
	keys := keysOf(keyA, keyB)
	f.Fuzz(func(t *testing.T, payload, mask []byte, grow int) {
		s := NewSealer(keys, anyGroup)
		o := NewOpener(keys, anyGroup)
		for range 2 { // from a new sender, then from a known one
			plain := datagram(7, string(payload))
			sealed := s.Seal(nil, plain, home)
			changed := make([]byte, max(0, len(sealed)+grow%100))
			copy(changed, sealed)
			for i := range min(len(mask), len(changed)) {
				changed[i] ^= mask[i]
			}
			if !bytes.Equal(changed, sealed) {
				if got, err := o.Open(changed, home); err == nil {
					t.Fatalf("a changed datagram opened as %x", got)
				}
			}
			if got, err := o.Open(sealed, home); err != nil || !bytes.Equal(got, plain) {
				t.Fatalf("opened as %x, %v", got, err)
			}
		}
	})
}
