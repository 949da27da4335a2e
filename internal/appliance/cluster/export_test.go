package cluster

import "github.com/mapgw/mapgw/mcs"

// IDs returns the gateway's range of dynamic ids.
func (c *Cluster) IDs() (first, last mcs.ChannelID) { return c.ownIDRange().ids() }
