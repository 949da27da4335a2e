package engine

import (
	"context"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// Status is a domain's state at one moment.
type Status struct {
	domain.Snapshot
	Passthrough bool
	ServerError string
	Peers       []PeerStatus
	Drops       []Drop // the oldest first
}

// PeerStatus is the state of one connection, or of one end of a relayed call.
type PeerStatus struct {
	Peer, Scheme string
	Upward       bool
	Version      mcspdu.Version
	Height       int
	Queued       int64 // octets of output that wait in this process
	Since        time.Time
}

// Status returns the domain's state.
func (d *Domain) Status(ctx context.Context) (s Status, err error) {
	err = d.Do(ctx, func(now time.Time) {
		s = Status{Snapshot: d.machine.Snapshot(), Passthrough: d.cfg.Passthrough != nil, Drops: slices.Clone(d.drops.recent(now))}
		s.ServerError = d.serverError(now)
		for _, c := range d.connections {
			if !c.link.Ended() {
				s.Peers = append(s.Peers, c.status())
			}
		}
		for _, r := range d.relays {
			s.Peers = append(s.Peers, r.status(r.up), r.status(r.down))
		}
	})
	return s, err
}

func (c *Connection) status() PeerStatus {
	s := PeerStatus{
		Peer: c.peer, Scheme: c.scheme, Since: c.since,
		Upward: c.link.Upward(), Version: c.link.Version(), Height: c.link.Height(),
	}
	if c.tcSet != nil {
		s.Queued = c.tcSet.backlog()
	} else {
		s.Queued = c.island.Queued()
	}
	return s
}
