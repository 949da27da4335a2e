package viewer

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
)

func TestInputIsIgnoredAndNonsenseEndsOnlyItsSender(t *testing.T) {
	f := newFixture(t, Config{})
	good := f.watch()
	bad := f.watch()
	good.send("\x04\x01\x00\x00\x00\x00\x00a" + "\x05\x01\x00\x01\x00\x01" + "\x06\x00\x00\x00\x00\x00\x00\x02hi")
	bad.send("\x63")
	f.awaitLog(`cause="the viewer sent a message of unknown type 99"`)
	if _, err := bad.ReadUpdate(); !errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
	good.catchUp()
	good.conn.Close()
	f.awaitLog("viewer left")
	if s := f.Status(); s.Dropped != 1 || s.Frames != 1 || s.Bytes < 300*200*4 || len(s.Viewers) != 0 {
		t.Errorf("got %+v", s)
	}
}

func TestOneViewerTooManyIsToldSo(t *testing.T) {
	f := newFixture(t, Config{MaxViewers: 1})
	first := f.watch()
	if _, err := f.connect(f.dial(), ""); err == nil || !strings.Contains(err.Error(), "the limit is 1") {
		t.Errorf("got %v", err)
	}
	f.await("the count", func() bool { return f.Status().Refused == 1 })
	first.conn.Close()
	f.awaitLog("viewer left")
	f.watch().catchUp()
}

func TestOnlyThePasswordAdmits(t *testing.T) {
	f := newFixture(t, Config{Password: "secret"})
	if _, err := f.connect(f.dial(), "Secret"); !errors.Is(err, rfb.ErrNotAdmitted) {
		t.Errorf("got %v", err)
	}
	f.awaitLog(errWrongPassword.Error())
	f.watch().catchUp()
}

func TestAGuesserIsSlowedAlone(t *testing.T) {
	var g guesses
	now := time.Unix(1e9, 0)
	guesser := netip.MustParseAddr("192.0.2.1")
	expect := func(from netip.Addr, right bool, want error) {
		t.Helper()
		if got := g.judge(from, right, now); !errors.Is(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	for range freeGuesses {
		expect(guesser, true, nil)
		expect(guesser, false, errWrongPassword)
	}
	expect(guesser, true, errTooManyGuesses)
	expect(guesser.Next(), true, nil)
	now = now.Add(guessInterval)
	expect(guesser, true, nil)
	for range maxGuessers + freeGuesses {
		guesser = guesser.Next()
		_ = g.judge(guesser, false, now)
	}
	expect(guesser.Next(), false, errTooManyGuesses)
}

func TestUnfinishedCallsCrowdOutOnlyTheirOwnAddress(t *testing.T) {
	var c callers
	busy := netip.MustParseAddr("192.0.2.1")
	c.add(new(net.TCPConn), busy.Next(), func() { t.Error("the other address lost its call") })
	ended := 0
	for range 2 * maxCallers {
		c.add(new(net.TCPConn), busy, func() { ended++ })
	}
	if ended != maxCallers+1 {
		t.Errorf("%d calls were ended", ended)
	}
}
