package secure

import (
	"fmt"
	"net"
	"sync"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/transport/secure"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

// helloFor returns the start of a call with a key, which anyone on the LAN can record.
func helloFor(t *testing.T, keyFile string) []byte {
	keys, err := secure.ReadKeys(keyFile)
	rig.Must(t, err)
	near, far := net.Pipe()
	var calling sync.WaitGroup
	defer calling.Wait()
	defer far.Close()
	calling.Go(func() { _, _ = keys.Client(t.Context(), near) })
	hello := make([]byte, 4096)
	n, err := far.Read(hello)
	rig.Must(t, err)
	return hello[:n]
}

func TestAFullHouseOfUnfinishedCallsFitsInMemory(t *testing.T) {
	t.Parallel()
	tsdu := x224.AppendTSDU(nil, make([]byte, 64_000), x224.DefaultTPDUSize)
	key := rig.WriteFile(t, "key", keygen(t))
	hello := helloFor(t, key)
	places := map[string]int{"T.123": 1, "TLS": 4}
	for name, call := range map[string]func(caller) (net.Conn, []byte){
		"T.123": func(c caller) (net.Conn, []byte) { return c.circuit().NetConn(), tsdu[:len(tsdu)-1] },
		"TLS": func(c caller) (net.Conn, []byte) {
			conn := c.socket(mapPort)
			_, err := conn.Write(hello)
			rig.Must(c.t, err)
			_, err = conn.Read(make([]byte, 1))
			rig.Must(c.t, err)
			// The start of a record that claims 16 KiB.
			return conn, append([]byte{23, 3, 3, 0x40, 0}, make([]byte, 2000)...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			site := rig.NewSite(t, nil)
			g := site.Join(site.LAN.AddHost("gateway"), rig.Config{
				Security: keyFileLine(key), Domain: "[limits]\nhandshake_timeout = \"5m\"",
			})
			for host := range mcs.DefaultMaxHandshakes / mcs.DefaultMaxHandshakesPerAddress {
				c := caller{t, site.LAN.AddHost(fmt.Sprint("crowd", host)), g}
				for range mcs.DefaultMaxHandshakesPerAddress/places[name] - 8 {
					conn, unfinished := call(c)
					_, err := conn.Write(unfinished)
					rig.Must(t, err)
				}
			}
			rig.Subscribe(t, site.LAN.AddHost("member"), nil, "--channel=7", fmt.Sprint("--connect=map://", g.IPv4), "--key-file="+key)
			peak := g.Process.PeakRSS()
			if t.Logf("it peaked at %d MiB", peak/rig.MiB); peak >= 150*rig.MiB {
				t.Error("that is over 150 MiB")
			}
		})
	}
}
