package viewer

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
)

// maxCallers bounds the connections that are not viewers yet.
const maxCallers = 256

var errCrowdedOut = fmt.Errorf("more than %d calls were unfinished, and its address had the most", maxCallers)

// callers are the connections that are in their handshake, or fetching the page. When there are
// too many, the address that has the most loses its oldest, so that no host can keep others out.
type callers struct {
	mu  sync.Mutex
	all []caller // the oldest first
}

type caller struct {
	conn   net.Conn
	from   netip.Addr
	hangUp func() // must not block
}

func (c *callers) add(conn net.Conn, from netip.Addr, hangUp func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.all = append(c.all, caller{conn, from, hangUp})
	if len(c.all) <= maxCallers {
		return
	}
	calls := map[netip.Addr]int{}
	most := 0
	for _, other := range c.all {
		calls[other.from]++
		most = max(most, calls[other.from])
	}
	i := slices.IndexFunc(c.all, func(other caller) bool { return calls[other.from] == most })
	c.all[i].hangUp()
	c.all = slices.Delete(c.all, i, i+1)
}

func (c *callers) remove(conn net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.all = slices.DeleteFunc(c.all, func(other caller) bool { return other.conn == conn })
}
