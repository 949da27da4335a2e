package relay

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	inputAddress  = "127.0.0.1:5004"
	httpAddress   = "127.0.0.1:8080"
	playerAddress = "127.0.0.1:5006"

	// A stream of 8 Mbit/s has burstLen datagrams in each burstEvery.
	datagramSize = 1316
	burstLen     = 8
	burstEvery   = 10528 * time.Microsecond
)

// startRelay waits until the relay has joined channel 30.
func startRelay(t *testing.T, h *lab.Host, flags ...string) *lab.Process {
	t.Helper()
	p := h.Start(rig.Command(t, append([]string{"relay", "--channel", "30"}, flags...)...))
	p.AwaitLog("joined")
	return p
}

func dial(t *testing.T, h *lab.Host, network, address string) net.Conn {
	t.Helper()
	c, err := h.Dial(t.Context(), network, netip.MustParseAddrPort(address))
	rig.Must(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

// request calls the relay's HTTP listener as a player does.
func request(t *testing.T, h *lab.Host) net.Conn {
	c := dial(t, h, "tcp", httpAddress)
	_, err := fmt.Fprint(c, "GET / HTTP/1.0\r\n\r\n")
	rig.Must(t, err)
	return c
}

func numbered(n int) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(n)), datagramSize/4)
}

// A source sends numbered datagrams at 8 Mbit/s.
type source struct {
	stop context.CancelFunc
	sent chan int
}

func startSource(t *testing.T, h *lab.Host, to string) *source {
	c := dial(t, h, "udp", to)
	ctx, stop := context.WithCancel(t.Context())
	s := &source{stop, make(chan int, 1)}
	go func() {
		n := 0
		for ticks := time.Tick(burstEvery); ctx.Err() == nil; <-ticks {
			for range burstLen {
				_, _ = c.Write(numbered(n)) // A failure shows as a loss.
				n++
			}
		}
		s.sent <- n
	}()
	return s
}

// finish returns how many datagrams were sent.
func (s *source) finish() int {
	s.stop()
	return <-s.sent
}

// A recorder keeps what a player gets.
type recorder struct {
	mu        sync.Mutex
	datagrams [][]byte
}

// record reads a UDP socket until the test ends.
func record(t *testing.T, open func() (*net.UDPConn, error), h *lab.Host) *recorder {
	t.Helper()
	var c *net.UDPConn
	var err error
	h.Do(func() { c, err = open() })
	rig.Must(t, err)
	t.Cleanup(func() { c.Close() })
	rig.Must(t, c.SetReadBuffer(4<<20))
	r := new(recorder)
	go func() {
		buffer := make([]byte, 1<<16)
		for {
			n, err := c.Read(buffer)
			if err != nil {
				return
			}
			_, _ = r.Write(buffer[:n])
		}
	}()
	return r
}

// startPlayer starts a relay to UDP, with further flags, and records what it sends.
func startPlayer(t *testing.T, h *lab.Host, flags ...string) (*recorder, *lab.Process) {
	t.Helper()
	at := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(playerAddress))
	r := record(t, func() (*net.UDPConn, error) { return net.ListenUDP("udp", at) }, h)
	return r, startRelay(t, h, append(flags, "--to", "udp://"+playerAddress)...)
}

func (r *recorder) Write(b []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.datagrams = append(r.datagrams, bytes.Clone(b))
	return len(b), nil
}

func (r *recorder) all() [][]byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.datagrams
}

// next returns the number after the latest datagram's.
func (r *recorder) next() int {
	all := r.all()
	if len(all) == 0 {
		return 0
	}
	return int(binary.BigEndian.Uint32(all[len(all)-1])) + 1
}

// advance waits until the stream has gone on by a time's worth at this player.
func (r *recorder) advance(t *testing.T, d time.Duration) {
	t.Helper()
	goal := r.next() + int(d/burstEvery)*burstLen
	lab.Eventually(t, "the stream goes on", func() bool { return r.next() >= goal })
}

// expectAll waits for the last of the datagrams, and checks that each has come once and in order.
func (r *recorder) expectAll(t *testing.T, sent int) {
	t.Helper()
	lab.Eventually(t, "the last datagram has come", func() bool { return r.next() == sent })
	for i, d := range r.all() {
		if !bytes.Equal(d, numbered(i)) {
			t.Fatalf("datagram %d came in place of %d; %d of %d have come", binary.BigEndian.Uint32(d), i, len(r.all()), sent)
		}
	}
}
