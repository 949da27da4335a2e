package island

import "maps"

// Holdings counts, by kind, what the island keeps besides its connections. It is empty
// once all flows and groups have idled away, unless something has leaked.
func (is *Island) Holdings() map[string]int {
	held := map[string]int{
		"flows":  len(is.flows) + len(is.streams) + len(is.entries) + len(is.begun) + len(is.unpacked),
		"groups": len(is.groups) + len(is.groupsOf),
	}
	for _, l := range is.links {
		// These expire on a link's beat. An island with no links is thrown away with them.
		held["departed flows"] = len(is.departed.last) + len(is.departed.streams)
		held["groups"] += len(l.groups)
		held["legs"] += len(l.inbound) + len(l.inboundOf) + len(l.outlets) + len(l.outletOf)
		held["control PDUs"] += l.waiting.Len() + l.debts.queue.Len()
		held["queued octets"] += l.outbox.octets
	}
	maps.DeleteFunc(held, func(_ string, n int) bool { return n == 0 })
	return held
}
