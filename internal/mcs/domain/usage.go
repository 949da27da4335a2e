package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// A ChannelUse says who has joined a channel at this provider.
type ChannelUse struct {
	ID     mcspdu.ChannelID
	Kind   mcspdu.ChannelKind
	Joined []*Link // shared, and valid until the machine is next called
}

// ChannelUses lists the channels of the subtree in id order, without those of user ids.
func (m *Machine) ChannelUses() (all []ChannelUse) {
	for _, id := range sorted(m.channels) {
		if c := m.channels[id]; c.kind != mcspdu.ChannelUserID {
			all = append(all, ChannelUse{id, c.kind, c.joined.list})
		}
	}
	return all
}
