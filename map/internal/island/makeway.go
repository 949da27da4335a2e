package island

import "github.com/mapgw/mapgw/internal/mcs/domain"

// MakeWayFor prepares for the Add of a link that MCS has served itself so far, and reports
// whether that can follow at once. It cannot while a flow that the link gets is in the middle
// of an MCSPDU: MCS has not had that one, and a leg that began now would skip it.
func (is *Island) MakeWayFor(l *domain.Link) bool {
	if l.SkipsTails() {
		return false
	}
	for _, f := range is.flows {
		in := f.in
		if in == nil || !in.relays() || f.key.Unreliable || !in.assembler.Open() {
			continue
		}
		if header := f.key.Header(); l.Gets(in.link.mcs, &header) {
			return false
		}
	}
	// What the link has sent so far stays ahead of the flows that will come from it. And
	// no later data may join a batch that was routed without it.
	is.Witness(l)
	is.packAll()
	return true
}
