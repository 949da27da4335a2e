package reliable_test

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/reliable"
)

// The second datagram is lost on the way, and repaired.
func Example() {
	cfg := reliable.Config{Group: 0x6d61, Stream: 0x7067, Size: 1400}
	sender := reliable.NewSender(cfg, 0)
	receiver := reliable.NewReceiver(cfg, 0)
	receiver.SetActive(true)
	senderAddr := netip.MustParseAddrPort("192.0.2.1:40000")
	receiverAddr := netip.MustParseAddrPort("192.0.2.2:40000")

	// overWire stands in for a UDP socket at each end.
	overWire := func(d reliable.Datagram) reliable.Datagram {
		d, err := reliable.Parse(d.Append(nil))
		if err != nil {
			panic(err)
		}
		return d
	}

	for _, word := range []string{"one", "two", "three"} {
		sender.Write([]byte(word))
	}
	now := time.Now()
	count := 0
	for receiver.Next() < sender.Next() {
		sender.Poll(now, func(d reliable.Datagram) {
			count++
			if count != 2 {
				receiver.Handle(now, senderAddr, overWire(d))
			}
		})
		for {
			packet, ok := receiver.Read()
			if !ok {
				break
			}
			fmt.Println(string(packet))
		}
		receiver.Poll(now, func(_ netip.AddrPort, d reliable.Datagram) {
			sender.Handle(now, receiverAddr, overWire(d))
		})
		now = now.Add(time.Millisecond)
	}
	// Output:
	// one
	// two
	// three
}
