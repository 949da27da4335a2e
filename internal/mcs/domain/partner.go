package domain

import "github.com/mapgw/mapgw/internal/mcs/credit"

// Park takes over a reference to the hold on data that the peer has not acknowledged, and
// now never will. It is for a link that has ended.
func (l *Link) Park(h *credit.Hold) { h.Release() }
