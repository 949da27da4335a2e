package client

import mapnet "github.com/mapgw/mapgw/map"

// Node returns the node of the map:// calls, or nil if there are none.
func (d *Dialer) Node() *mapnet.Node { return d.node }
