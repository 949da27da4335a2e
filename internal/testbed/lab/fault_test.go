package lab

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const testPort = 4000

func listenUDP(t *testing.T, h *Host, group netip.Addr) (conn *net.UDPConn) {
	t.Helper()
	h.Do(func() {
		var err error
		conn, err = net.ListenMulticastUDP("udp", h.Interface("eth0"), net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, testPort)))
		must(t, err)
	})
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(Patience)))
	return conn
}

func sendUDP(t *testing.T, conn *net.UDPConn, to netip.Addr, data []byte) {
	t.Helper()
	_, err := conn.WriteToUDPAddrPort(data, netip.AddrPortFrom(to, testPort))
	must(t, err)
}

func readUDP(t *testing.T, conn *net.UDPConn) []byte {
	t.Helper()
	buf := make([]byte, MTU)
	n, err := conn.Read(buf)
	must(t, err)
	return buf[:n]
}

func TestFaultsDropWhatTheyNameAndOnlyForTheirHost(t *testing.T) {
	// The probes are told apart by their sizes.
	const smallUnicast, largeUnicast, smallMulticast, largeMulticast = 499, 501, 500, 502
	all := []int{smallUnicast, smallMulticast, largeUnicast, largeMulticast}
	for _, group := range []netip.Addr{netip.MustParseAddr("239.192.0.1"), netip.MustParseAddr("ff15::1")} {
		t.Run(group.String(), func(t *testing.T) {
			lan := New(t)
			a, b, c := lan.AddHost("a"), lan.AddHost("b"), lan.AddHost("c")
			sender, victim, bystander := listenUDP(t, a, group), listenUDP(t, b, group), listenUDP(t, c, group)
			unicast := b.IPv6
			if group.Is4() {
				unicast = b.IPv4
			}
			for _, step := range []struct {
				name  string
				fault func()
				pass  []int
			}{
				{"DropUDP", b.DropUDP, nil},
				{"DropMulticast", b.DropMulticast, []int{smallUnicast, largeUnicast}},
				{"DropLargerThan", func() { b.DropLargerThan(500) }, []int{smallUnicast, smallMulticast}},
				{"healed", func() {}, all},
			} {
				step.fault()
				sendUDP(t, sender, unicast, make([]byte, smallUnicast))
				sendUDP(t, sender, unicast, make([]byte, largeUnicast))
				sendUDP(t, sender, group, make([]byte, smallMulticast))
				sendUDP(t, sender, group, make([]byte, largeMulticast))
				Eventually(t, step.name+" has dropped the rest", func() bool { return b.Dropped() == uint64(len(all)-len(step.pass)) })
				var got []int
				for range step.pass {
					got = append(got, len(readUDP(t, victim)))
				}
				if slices.Sort(got); !slices.Equal(got, step.pass) {
					t.Errorf("%s passed %v, want %v", step.name, got, step.pass)
				}
				readUDP(t, bystander)
				readUDP(t, bystander)
				transfer(t, a, b, unicast, 10*MTU)
				b.Heal()
			}
		})
	}
}

func TestLossStrikesSingleDatagramsOfABurst(t *testing.T) {
	const (
		bursts   = 100
		perBurst = 40
		size     = 100
	)
	lan := New(t)
	a, b := lan.AddHost("a"), lan.AddHost("b")
	group := netip.MustParseAddr("239.192.0.1")
	sender, receiver := listenUDP(t, a, group), listenUDP(t, b, group)
	raw, err := sender.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, size)) }))
	b.Lose(0.25)

	var received, partial int
	for i := range bursts {
		sendUDP(t, sender, group, make([]byte, perBurst*size))
		arrived := 0
		Eventually(t, "the burst has arrived or been dropped", func() bool {
			must(t, receiver.SetDeadline(time.Now().Add(time.Millisecond)))
			buf := make([]byte, MTU)
			for {
				if _, err := receiver.Read(buf); err != nil {
					return received+arrived+int(b.Dropped()) == (i+1)*perBurst
				}
				arrived++
			}
		})
		received += arrived
		if arrived > 0 && arrived < perBurst {
			partial++
		}
	}
	// The bounds lie more than seven standard deviations from the mean.
	if lost := bursts*perBurst - received; lost < 800 || lost > 1200 || partial < 90 {
		t.Errorf("lost %d of %d datagrams, in parts of %d of %d bursts", lost, bursts*perBurst, partial, bursts)
	}
}
