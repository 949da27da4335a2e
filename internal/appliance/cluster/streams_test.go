package cluster_test

import (
	"encoding/binary"
	"net"
	"testing"

	"github.com/mapgw/mapgw/mcs"
)

func TestACallerWithNoKeyCannotParkMuchAtTheGossipPort(t *testing.T) {
	cfg := config("a", 1)
	cfg.Keys = [][]byte{make([]byte, 32)}
	g := start(t, cfg, mcs.Parameters{})
	await(t, "gossip begins", func() bool { return g.Address().IsValid() })
	c := must(net.Dial("tcp", g.Address().String())).(*net.TCPConn)
	defer c.Close()
	if err := c.SetWriteBuffer(64 << 10); err != nil {
		t.Fatal(err)
	}
	// An encrypted message of the greatest size that memberlist takes, less its end.
	const encrypted, size = 10, 20 << 20
	message := append(binary.BigEndian.AppendUint32([]byte{encrypted}, size), make([]byte, size-1)...)
	if n, err := c.Write(message); err == nil {
		t.Errorf("the gateway took all %d octets", n)
	}
}
