package mcs

import (
	"context"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// ChannelStatus is the state of one channel at a provider.
type ChannelStatus struct {
	ID   ChannelID `json:"id"`
	Kind string    `json:"kind"` // "static", "assigned" or "private"
	// Joined counts the connections and local users that have joined it.
	Joined int `json:"joined"`
	// Peers names up to eight of those connections.
	Peers []string `json:"peers"`
}

var channelKinds = map[mcspdu.ChannelKind]string{
	mcspdu.ChannelStatic: "static", mcspdu.ChannelAssigned: "assigned", mcspdu.ChannelPrivate: "private",
}

// Channels lists, in the order of their ids, the channels that [Status] counts.
func (d *Domain) Channels(ctx context.Context) ([]ChannelStatus, error) {
	channels, err := d.engine().Channels(ctx)
	all := make([]ChannelStatus, len(channels))
	for i, c := range channels {
		all[i] = ChannelStatus{ID: ChannelID(c.ID), Kind: channelKinds[c.Kind], Joined: c.Joined, Peers: c.Peers}
	}
	return all, classify(err)
}
