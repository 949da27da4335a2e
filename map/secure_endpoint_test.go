package mapnet

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/transport/secure"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/reliable"
)

var (
	tapSource = netip.MustParseAddrPort("192.0.2.1:1507")
	tapGroup  = netip.MustParseAddrPort("239.192.0.1:1504")
)

// A tapEndpoint keeps what is sent, and receives it again.
type tapEndpoint struct {
	endpoint
	bursts  int
	waiting []multicast.Datagram
}

func (*tapEndpoint) Info() multicast.Info {
	return multicast.Info{Source: tapSource.Addr(), Port: tapSource.Port(), MaxDatagram: 1472}
}

func (e *tapEndpoint) Send(bursts []multicast.Burst) error {
	for _, b := range bursts {
		e.bursts++
		for d := range slices.Chunk(b.Data, b.Size) {
			e.waiting = append(e.waiting, multicast.Datagram{From: tapSource, Data: bytes.Clone(d)})
		}
	}
	return nil
}

func (e *tapEndpoint) Receive() (all []multicast.Datagram, err error) {
	all = e.waiting
	e.waiting = nil
	if len(all) == 0 {
		err = net.ErrClosed
	}
	return all, err
}

func keyedInterface(t *testing.T) *nodeInterface {
	keys, err := ParseKeys([]byte(GenerateKey()))
	if err != nil {
		t.Fatal(err)
	}
	return &nodeInterface{node: &Node{cfg: Config{Keys: keys}}, subscribers: map[reliable.GroupID][]*islandNetwork{7: {nil}}}
}

func groupDatagram(id reliable.GroupID, n, size int) []byte {
	return reliable.Config{Group: id, Stream: 1}.Packet(reliable.Seq(n), bytes.Repeat([]byte{byte(n)}, size)).Append(nil)
}

func TestSealedBurstsStayRuns(t *testing.T) {
	tap := &tapEndpoint{}
	e := keyedInterface(t).protect(tap)
	if got := e.Info().MaxDatagram; got != 1472-secure.Overhead || secure.HeaderLen != reliable.HeaderLen {
		t.Errorf("the largest datagram is %d, of which %d are in the clear", got, secure.HeaderLen)
	}
	var want [][]byte
	for n := range 1000 {
		want = append(want, groupDatagram(7, n, 1000))
	}
	want = append(want, groupDatagram(7, 1000, 10), groupDatagram(7, 1001, 0))
	err := e.Send([]multicast.Burst{
		{To: tapGroup, Data: slices.Concat(want[:1001]...), Size: len(want[0])},
		{To: tapGroup},
		{To: tapSource, Data: want[1001]},
	})
	if err != nil || tap.bursts > 5 {
		t.Fatalf("sent in %d bursts: %v", tap.bursts, err)
	}
	got, err := e.Receive()
	if err != nil || !slices.EqualFunc(got, want, func(d multicast.Datagram, b []byte) bool { return bytes.Equal(d.Data, b) }) {
		t.Errorf("%d of %d datagrams came, or not as sent: %v", len(got), len(want), err)
	}
	if err := e.Send([]multicast.Burst{{To: tapGroup, Data: []byte("short")}}); err == nil || len(tap.waiting) > 0 {
		t.Errorf("a datagram with no header: %v, and %d were sent", err, len(tap.waiting))
	}
}

func TestAReopenedEndpointStillRefusesAndCounts(t *testing.T) {
	ni, tap := keyedInterface(t), &tapEndpoint{}
	e := ni.protect(tap)
	if err := e.Send([]multicast.Burst{{To: tapGroup, Data: groupDatagram(7, 0, 100)}}); err != nil {
		t.Fatal(err)
	}
	sealed := bytes.Clone(tap.waiting[0].Data)
	if got, err := e.Receive(); len(got) != 1 {
		t.Fatalf("got %v, %v", got, err)
	}
	altered := bytes.Clone(sealed)
	altered[50]++
	tap.waiting = []multicast.Datagram{
		{From: tapSource, Data: bytes.Clone(sealed)},
		{From: tapSource, Data: altered},
		{From: netip.MustParseAddrPort("192.0.2.66:1507"), Data: sealed},
		{From: tapSource, Data: groupDatagram(7, 1, 100)},
		{From: tapSource, Data: groupDatagram(8, 1, 100)},
		{From: tapSource},
	}
	if got, _ := ni.protect(tap).Receive(); len(got) > 0 {
		t.Errorf("%d datagrams passed", len(got))
	}
	if got, want := ni.node.Security(), (SecurityCounters{Replayed: 1, Altered: 2, Foreign: 3}); got != want {
		t.Errorf("counted %+v, want %+v", got, want)
	}
}
