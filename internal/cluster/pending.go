package cluster

import (
	"context"

	"github.com/mapgw/mapgw/mcs"
)

func (p mcsProvider) PreferIDs(context.Context, mcs.ChannelID, mcs.ChannelID) error { return nil }
