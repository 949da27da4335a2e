package secure

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const udpHeaderLen = 8

// resender returns a function that puts a captured datagram on the LAN again, after
// change has had its UDP header and payload.
func resender(t *testing.T, h *lab.Host) func(p lab.Packet, change func(udp []byte)) {
	var fd int
	var err error
	h.Do(func() { fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0) })
	rig.Must(t, err)
	t.Cleanup(func() { _ = unix.Close(fd) })
	link := h.Interface("eth0")
	return func(p lab.Packet, change func([]byte)) {
		frame := bytes.Clone(p.Frame)
		copy(frame[6:12], link.HardwareAddr) // or the bridge would take the sender to have moved
		udp := frame[len(frame)-len(p.Payload)-udpHeaderLen:]
		change(udp)
		binary.BigEndian.PutUint16(udp[6:], 0) // no check sum
		rig.Must(t, unix.Sendto(fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: link.Index}))
	}
}

func TestAlteredReplayedAndForeignDatagramsAreDroppedAndCounted(t *testing.T) {
	t.Parallel()
	site := rig.NewSiteWith(t, rig.Shape{-1, 0}, rig.Config{Security: keyFileLine(rig.WriteFile(t, "key", keygen(t)))})
	receiver, stranger := site.Gateways[1], site.LAN.AddHost("stranger")
	s := site.Stream(0, rig.Bulk)
	s.WarmUp(receiver)
	capture, resend := stranger.Capture(), resender(t, stranger)
	const copies = 20
	var heard []lab.Packet
	s.Await("the stranger has heard data", func() bool {
		heard = slices.DeleteFunc(capture.Packets(), func(p lab.Packet) bool { return !p.To.Addr().IsMulticast() || len(p.Payload) < 1000 })
		return len(heard) >= copies
	})
	s.Advance(10)

	want := rejected(t, receiver)
	if want.Altered+want.Replayed != 0 {
		t.Errorf("before any bad datagram, %+v were rejected", want)
	}
	for _, c := range []struct {
		name    string
		counter *uint64
		change  func(udp []byte)
	}{
		{"replayed", &want.Replayed, func([]byte) {}},
		{"altered in the data", &want.Altered, func(udp []byte) { udp[500]++ }},
		{"altered in the packet number", &want.Altered, func(udp []byte) { udp[udpHeaderLen+22]++ }},
		{"altered in the count", &want.Altered, func(udp []byte) { udp[len(udp)-4]++ }},
		{"relayed from another port", &want.Altered, func(udp []byte) { udp[1]++ }},
		{"of another group", &want.Foreign, func(udp []byte) { udp[udpHeaderLen+4]++ }},
		{"with no key", &want.Foreign, func(udp []byte) { clear(udp[udpHeaderLen+24:]) }},
	} {
		for _, p := range heard[:copies] {
			resend(p, c.change)
		}
		*c.counter += copies
		s.Await("datagrams "+c.name+" are counted", func() bool { return rejected(t, receiver) == want })
	}
	s.Advance(100)
	s.ExpectPath(rig.Multicast, receiver)
	s.Finish()
}
