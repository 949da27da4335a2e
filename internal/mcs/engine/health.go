package engine

import (
	"cmp"
	"context"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

const (
	// namedPeers bounds the connections that are named for one channel.
	namedPeers = 8
	// serverFailureLife is how long a passthrough call that failed speaks for its server.
	serverFailureLife = time.Minute
)

// ChannelStatus is the state of one channel.
type ChannelStatus struct {
	ID     mcspdu.ChannelID
	Kind   mcspdu.ChannelKind
	Joined int      // connections and attachments
	Peers  []string // of the first few connections
}

// Channels lists the channels of the subtree in id order, without those of user ids.
func (d *Domain) Channels(ctx context.Context) (all []ChannelStatus, err error) {
	err = d.Do(ctx, func(time.Time) {
		peers := make(map[*domain.Link]string, len(d.connections))
		for _, c := range d.connections {
			peers[c.link] = c.peer
		}
		for _, use := range d.machine.ChannelUses() {
			s := ChannelStatus{ID: use.ID, Kind: use.Kind, Joined: len(use.Joined)}
			for _, link := range use.Joined[:min(len(use.Joined), namedPeers)] {
				if peer, ok := peers[link]; ok {
					s.Peers = append(s.Peers, peer)
				}
			}
			all = append(all, s)
		}
	})
	return all, err
}

// Full returns nil if there is room for a caller with a TC for each priority, or else why not.
func (p *Provider) Full() error {
	return cmp.Or(p.connections.Full(mcspdu.NumPriorities), p.handshakes.Full(1))
}

// A serverCall is the outcome of a passthrough domain's call to its server.
type serverCall struct {
	err error
	at  time.Time
}

// serverError says why the last call to the server failed, if that was lately.
func (d *Domain) serverError(now time.Time) string {
	last := d.lastServerCall.Load()
	if last == nil || last.err == nil || now.Sub(last.at) > serverFailureLife {
		return ""
	}
	return last.err.Error()
}
