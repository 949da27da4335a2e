package island

import "maps"

// Holdings counts, by kind, what the island keeps besides its connections. It is empty
// once all flows and groups have idled away, unless something has leaked.
func (is *Island) Holdings() map[string]int {
	held := map[string]int{
		"flows":          len(is.flows) + len(is.bySender) + len(is.byChannel) + len(is.streams) + len(is.entries) + len(is.begun),
		"departed flows": len(is.departed.byKey) + len(is.departed.byStream),
		"pins":           is.pins,
		"origins":        len(is.origins),
		"groups":         len(is.groups) + len(is.groupsOf),
	}
	for _, batches := range is.batches {
		held["batches"] += len(batches)
	}
	for _, l := range is.links {
		held["groups"] += len(l.groups)
		held["legs"] += len(l.inLegs) + len(l.inLegOf) + len(l.closedLegs) + l.flowsIn + len(l.outLegs) + len(l.outLegOf)
		held["control PDUs"] += l.controlHolds.holds.Len() + l.receipts.outstanding()
		held["waiting octets"] += l.waitingOctets + l.sequences.octets()
		held["queued octets"] += l.outbox.octets
	}
	maps.DeleteFunc(held, func(_ string, n int) bool { return n == 0 })
	return held
}
