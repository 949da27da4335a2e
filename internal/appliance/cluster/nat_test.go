package cluster

import (
	"bytes"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"
)

var natKey = bytes.Repeat([]byte{1}, 32)

func keyedAndVerbose(h *host, cfg *Config) {
	cfg.Keys = [][]byte{natKey}
	cfg.Logger = slog.New(slog.NewTextHandler(h, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

// hiddenAt puts a host behind a NAT of its own, whose address ends in n.
func hiddenAt(n byte) func(*host, *Config) {
	return func(h *host, _ *Config) { h.public = netip.AddrFrom4([4]byte{198, 51, 100, n}) }
}

func knowEachOther(hosts ...*host) func() bool {
	return func() bool {
		for _, h := range hosts {
			if len(h.Members()) != len(hosts) {
				return false
			}
		}
		return true
	}
}

// expectNoSuspicion checks that every probe is answered for a while, once things have settled.
func expectNoSuspicion(t *testing.T, hosts ...*host) {
	t.Helper()
	count := func() (n int) {
		for _, h := range hosts {
			n += strings.Count(h.logged(), "Suspect ")
		}
		return n
	}
	hosts[0].w.within(time.Minute, "all know each other", knowEachOther(hosts...))
	time.Sleep(20 * time.Second)
	before := count()
	time.Sleep(detourLife)
	if n := count() - before; n > 0 || !knowEachOther(hosts...)() {
		t.Fatalf("there were %d suspicions, and the first has %d members", n, len(hosts[0].Members()))
	}
}

func TestGatewaysBehindNATsAreSteadyMembers(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		server := w.start(1, keyedAndVerbose)
		var hidden []*host
		for n := 2; n < 8; n++ {
			hidden = append(hidden, w.start(n, keyedAndVerbose, hiddenAt(byte(n))))
		}
		expectNoSuspicion(t, append(hidden, server)...)

		w.do(func() { hiddenAt(22)(hidden[0], nil) })
		expectNoSuspicion(t, append(hidden, server)...)
		if strings.Contains(server.logged(), "left the cluster") {
			t.Error("a NAT's new address has cost a membership")
		}

		server.kill()
		server = w.start(1, keyedAndVerbose)
		expectNoSuspicion(t, append(hidden, server)...)

		hidden[0].kill()
		w.within(15*time.Second, "a death is noticed", knowEachOther(append(hidden[1:], server)...))
	})
}

func TestOnlyAMembersFreshGreetingMovesItsDatagrams(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		server, member := w.start(1, keyedAndVerbose), w.start(2, keyedAndVerbose)
		w.within(5*time.Second, "they know each other", knowEachOther(server, member))
		time.Sleep(time.Second)
		// moves reports whether the server takes a datagram's source for the member's.
		moves := func(b []byte) bool {
			from := &net.UDPAddr{IP: net.IPv4(203, 0, 113, 1), Port: 9}
			w.do(func() { server.port.packets <- &memberlist.Packet{Buf: b, From: from} })
			time.Sleep(time.Millisecond)
			return strings.Contains(server.logged(), "from=203.0.113.1:9")
		}
		keys := [][]byte{natKey}
		fresh := greeting{Kind: ask, From: member.self.ID, To: server.self.ID, Seq: 1000}
		for what, b := range map[string][]byte{
			"unsigned":       fresh.encode(nil),
			"another key":    fresh.encode([][]byte{make([]byte, 32)}),
			"cut short":      fresh.encode(keys)[:len(greetingPrefix)+3],
			"old":            greeting{Kind: ask, From: fresh.From, To: fresh.To, Seq: 1}.encode(keys),
			"for another":    greeting{Kind: ask, From: fresh.From, To: 7, Seq: 1000}.encode(keys),
			"from no member": greeting{Kind: ask, From: 7, To: fresh.To, Seq: 1000}.encode(keys),
		} {
			if moves(b) {
				t.Fatalf("a greeting that is %s counts", what)
			}
		}
		if !moves(fresh.encode(keys)) {
			t.Error("a sound greeting does not count")
		}
	})
}
