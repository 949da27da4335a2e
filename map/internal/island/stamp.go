package island

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// legStamps has the stamps of the MCSPDUs that have begun in an inLeg's gathered packets, and
// have yet to be handed to MCS. An unreliable flow has none.
type legStamps struct {
	queue []mcspdu.Stamp
	next  mcspdu.Stamp // the one expected after them
}

func (s *legStamps) gather(p *wire.Received) { s.queue, s.next = p.AppendStamps(s.queue, s.next) }

// of returns the stamp of an assembled MCSPDU, by its index.
func (s *legStamps) of(i int) mcspdu.Stamp {
	if i >= len(s.queue) {
		return mcspdu.Stamp{}
	}
	return s.queue[i]
}

// drop forgets the first n. What remains is that of an MCSPDU which has yet to end.
func (s *legStamps) drop(n int) { s.queue = slices.Delete(s.queue, 0, min(n, len(s.queue))) }
