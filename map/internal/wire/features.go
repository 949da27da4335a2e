package wire

// Features are the extensions that a connection uses only if both its ends offer them.
// Each end names its own in the configuration data of its multicast protocols.
type Features struct {
	// Order is the order of 13.1 across flows: see [Order]. With it go Start.AsksProxy,
	// Assignment.Private, Ack.Alone and Ack.Excuse.
	Order bool
	// Repair makes the two ends partners: they pass on the stamps of data, and acknowledge
	// only what has been delivered. With it go Start.Stamp and Ack.Final. It needs Order.
	Repair bool
}

// Config returns f as configuration data.
func (f Features) Config() string { return string([]byte{bits(f.Order, f.Repair)}) }

// ParseFeatures is the reverse of [Features.Config]. A peer with no data has no features.
func ParseFeatures(config string) Features {
	if len(config) == 0 || config[0]&1 == 0 {
		return Features{}
	}
	return Features{Order: true, Repair: config[0]&2 != 0}
}

// Common returns the features that are in both f and g.
func (f Features) Common(g Features) Features {
	order := f.Order && g.Order
	return Features{Order: order, Repair: order && f.Repair && g.Repair}
}
