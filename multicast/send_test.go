package multicast

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func TestBurstsArriveAsTheirDatagrams(t *testing.T) {
	everyPath(t, func(t *testing.T, a, b *station) {
		g := a.group(1)
		b.join(g)
		full := min(a.Info().MaxDatagram, 9000)
		for _, c := range []struct{ length, size int }{
			{1, 1}, {10, 1400}, {2800, 1400}, {2801, 1400},
			{63 * 10, 10}, {64 * 10, 10}, {200*3 + 1, 3}, // the limit on segments
			{65507, 1400}, {65508, 1400}, {140_000, full}, // the limit on octets
			{a.Info().MaxDatagram, a.Info().MaxDatagram},
		} {
			for _, to := range []netip.AddrPort{g, b.address()} {
				burst := Burst{To: to, Data: noise(c.length), Size: c.size}
				must(t, a.Send([]Burst{burst}))
				b.expect(burst)
			}
		}
		want := !a.config.DisableOffload
		if info := a.Info(); info.SendOffload != want || info.ReceiveOffload != want {
			t.Errorf("%+v, want both offloads %t", info, want)
		}
	})
}

func TestAnAnswerReachesTheSender(t *testing.T) {
	everyPath(t, func(t *testing.T, a, b *station) {
		b.join(a.group(1))
		a.say(a.group(1), "question")
		d := b.hear("question")
		if d.From != a.address() {
			t.Errorf("from %s, want %s", d.From, a.address())
		}
		b.say(d.From, "answer")
		a.hear("answer")
	})
}

func TestAnAnswerReachesALinkLocalSender(t *testing.T) {
	lan := lab.New(t)
	first := lan.AddHost("a")
	first.RemoveAddress(netip.PrefixFrom(first.IPv6, 64))
	a, b := openStation(t, first, "eth0", Config{IPv6: true}), openStation(t, lan.AddHost("b"), "eth0", Config{IPv6: true})
	g := netip.MustParseAddrPort("[ff12::1]:4000")
	b.join(g)
	a.say(g, "question")
	from := b.hear("question").From
	if from.Addr() != netip.MustParseAddr("fe80::1%eth0") {
		t.Errorf("from %s", from)
	}
	b.say(from, "answer")
	a.hear("answer")
}

// spy passes a's system calls through f.
func spy(a *station, f func(msgs []mmsghdr) (keep int, errno unix.Errno)) {
	a.sender.sendmmsg = func(fd int, msgs []mmsghdr) (int, unix.Errno) {
		keep, errno := f(msgs)
		if errno != 0 {
			return 0, errno
		}
		return sendmmsg(fd, msgs[:keep])
	}
}

func manyBursts(to netip.AddrPort) []Burst {
	bursts := make([]Burst, sendBatch+6)
	for i := range bursts {
		bursts[i] = Burst{To: to, Data: noise(50 + 3*i), Size: 100}
	}
	return bursts
}

func TestSendUsesFewSystemCalls(t *testing.T) {
	everyPath(t, func(t *testing.T, a, _ *station) {
		messages := 0
		a.sender.sendmmsg = func(_ int, msgs []mmsghdr) (int, unix.Errno) {
			if messages > 0 {
				t.Error("a second system call")
			}
			messages = len(msgs)
			return len(msgs), 0
		}
		must(t, a.Send([]Burst{{To: a.group(1), Data: noise(64 * 1400), Size: 1400}}))
		if want := map[bool]int{false: 2, true: 64}[a.config.DisableOffload]; messages != want {
			t.Errorf("%d messages, want %d", messages, want)
		}
	})
}

// Kernels from before December 2021 count the UDP header against the limit of 64 segments.
func TestAnOldKernelKeepsItsOffload(t *testing.T) {
	for _, size := range []int{1, 7, 8, 1000} {
		a, b := pair(t, "eth0", Config{})
		spy(a, func(msgs []mmsghdr) (int, unix.Errno) {
			if int(msgs[0].Iov.Len)+udpHeader > 64*size {
				return 0, unix.EINVAL
			}
			return 1, 0
		})
		burst := Burst{To: b.address(), Data: noise(130 * size), Size: size}
		must(t, a.Send([]Burst{burst}))
		b.expect(burst)
		if !a.Info().SendOffload {
			t.Errorf("datagrams of %d octets have turned the offload off", size)
		}
	}
}

func TestPartialBatchesAreFinished(t *testing.T) {
	everyPath(t, func(t *testing.T, a, b *station) {
		spy(a, func(msgs []mmsghdr) (int, unix.Errno) { return min(3, len(msgs)), 0 })
		bursts := manyBursts(b.address())
		must(t, a.Send(bursts))
		b.expect(bursts...)
	})
}

func TestRefusedOffloadIsTurnedOffWithoutLoss(t *testing.T) {
	for name, refuse := range map[string]func(t *testing.T, a *station){
		"by a driver": func(_ *testing.T, a *station) {
			spy(a, func(msgs []mmsghdr) (int, unix.Errno) {
				if msgs[0].Controllen > 0 && (*unix.Cmsghdr)(unsafe.Pointer(msgs[0].Control)).Type == unix.UDP_SEGMENT {
					return 0, unix.EIO
				}
				return 1, 0
			})
		},
		// The kernel segments nothing for a socket that sends no checksums.
		"by the kernel": func(t *testing.T, a *station) {
			must(t, unix.SetsockoptInt(a.own.fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1))
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t, "eth0", Config{})
			b.join(a.group(1))
			refuse(t, a)
			bursts := manyBursts(a.group(1))
			must(t, a.Send(bursts))
			b.expect(bursts...)
			a.say(a.group(1), "no repeats")
			b.hear("no repeats")
			if a.Info().SendOffload {
				t.Error("the offload is still on")
			}
		})
	}
}

func TestNothingIsFragmented(t *testing.T) {
	bothFamilies(t, func(t *testing.T, c Config) {
		a, b := pair(t, "eth0", c)
		b.join(a.group(1))
		size := a.Info().MaxDatagram
		refused := func(size int) {
			t.Helper()
			for _, to := range []netip.AddrPort{a.group(1), b.address()} {
				for _, count := range []int{1, 5} {
					err := a.Send([]Burst{{To: to, Data: noise(count * size), Size: size}, {To: to, Data: []byte("next")}})
					if !errors.Is(err, unix.EMSGSIZE) || !strings.Contains(err.Error(), "MTU") {
						t.Errorf("%d datagrams of %d to %s: %v", count, size, to, err)
					}
					b.hear("next")
				}
			}
		}
		refused(size + 1)
		refused(70_000)
		a.host.SetMTU(1400)
		refused(size)
		if !a.Info().SendOffload {
			t.Error("the offload was blamed for the size")
		}
	})
}

func TestSendTriesEveryBurstAndReportsTheFirstError(t *testing.T) {
	a, b := pair(t, "eth0", Config{})
	for want, bad := range map[string]Burst{
		"no address":  {Data: noise(1)},
		"no port":     {To: netip.AddrPortFrom(b.host.IPv4, 0), Data: noise(1)},
		"IPv6":        {To: netip.AddrPortFrom(b.host.IPv6, 1), Data: noise(1)},
		"negative":    {To: b.address(), Data: noise(1), Size: -1},
		"unreachable": {To: netip.MustParseAddrPort("198.18.9.9:1"), Data: noise(20), Size: 10},
	} {
		err := a.Send([]Burst{
			{To: b.address(), Data: []byte("before")},
			bad,
			{To: b.address()},
			{To: b.address(), Data: noise(2000)},
			{To: b.address(), Data: []byte("after")},
		})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		b.hear("before")
		b.hear("after")
	}
}

func TestSendWaitsForAFullSocket(t *testing.T) {
	a, b := pair(t, "eth0", Config{DisableOffload: true})
	b.join(a.group(1))
	a.host.Shape(8_000_000)
	// The burst is larger than the shaper's queue, the socket's buffer smaller.
	must(t, a.conn.SetWriteBuffer(16<<10))
	burst := Burst{To: a.group(1), Data: noise(140_000), Size: 1400}
	must(t, a.Send([]Burst{burst}))
	b.expect(burst)
}
