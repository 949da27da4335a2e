package gateway

import (
	"fmt"
	"math"
	"slices"
	"syscall"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/mcs/engine"
)

// spareFiles is how many descriptors callers cannot have. They are for the uplinks, the groups,
// gossip, and the admin port, which must be able to say that the gateway is full.
const spareFiles = 256

// connectionLimit is limits.connections, or fewer if the process may not open that many files.
func connectionLimit(cfg *config.Config) int {
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil {
		return cfg.Limits.Connections
	}
	room := int(min(files.Cur, math.MaxInt32))
	room -= min(spareFiles, room/2)
	if slices.ContainsFunc(cfg.Domains, func(d config.Domain) bool { return d.Passthrough }) {
		room /= 2 // Each connection has another to the server.
	}
	return min(cfg.Limits.Connections, room)
}

func (g *Gateway) checkCapacity(found *admin.Findings) {
	full := (*engine.Provider)(g.provider).Full()
	if full == nil {
		return
	}
	fix := "raise limits.connections or limits.handshakes and reload, or find who holds them: mapgw status --all"
	if cfg := g.Config(); connectionLimit(cfg) < cfg.Limits.Connections {
		fix = "the process may open too few files for limits.connections: raise LimitNOFILE or ulimit -n, and restart"
	}
	found.Fault(admin.CheckCapacity, fmt.Sprintf("new terminals are refused: %v", full), fix)
}
