package cluster

// SameIDs reports whether two gateways have the same range of dynamic ids.
func SameIDs(a, b *Cluster) bool { return a.ownSlot() == b.ownSlot() }
