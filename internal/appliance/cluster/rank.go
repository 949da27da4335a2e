package cluster

import (
	"cmp"
	"math"

	"github.com/mapgw/mapgw/internal/mcs/partner"
)

const (
	// lowestPriority is that of a hidden gateway, and of a top whose rank is not known.
	lowestPriority = math.MinInt32
	// drainedPriority is above it, since a drained gateway can at least be called.
	drainedPriority = lowestPriority + 1
)

// A gatewayID is random, and lasts for one run of a gateway. A name cannot serve:
// it may be used twice, and says nothing of a restart.
type gatewayID uint64

// A rank is a top's claim to stay one. A tree merges only into a better tree.
type rank struct {
	ID       gatewayID `json:"id,string"`
	Outside  bool      `json:"outside,omitempty"` // it has an uplink of its own
	Priority int       `json:"priority,omitempty"`
	// Size is the most gateways that its tree has had. The smaller tree goes below,
	// which keeps a newcomer from the top and the height logarithmic.
	Size    int   `json:"size"`
	Served  bool  `json:"served,omitempty"` // its domain has had users
	Started int64 `json:"started"`          // only breaks ties, so clocks need not agree
}

// compare is a total order, with the better rank first. Gateways of all versions
// must agree on it.
func (r rank) compare(o rank) int {
	return cmp.Or(
		trueFirst(r.Outside, o.Outside),
		cmp.Compare(o.Priority, r.Priority),
		cmp.Compare(o.Size, r.Size),
		trueFirst(r.Served, o.Served),
		cmp.Compare(r.Started, o.Started),
		cmp.Compare(r.ID, o.ID),
	)
}

func (r rank) beats(o rank) bool { return r.compare(o) < 0 }

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// A standing is what a gateway gossips of its place in one domain.
type standing struct {
	Top rank `json:"top"`
	// Linked says that the top's own uplink is up.
	Linked bool      `json:"linked,omitempty"`
	Parent gatewayID `json:"parent,string,omitempty"`
	Depth  int       `json:"depth,omitempty"`
	Free   int       `json:"free"` // places for more gateways directly below
	Room   int       `json:"room"` // the height of the highest subtree that fits below
	// Closed says that the gateway does not serve terminals now.
	Closed bool `json:"closed,omitempty"`

	// Epoch is that of the gateway's roster. A gateway of the first release gives none.
	Epoch partner.RoundID `json:"epoch,omitzero"`
	// Changing says that its tree is being repaired, or that it has yet to hear its top's rank since.
	Changing bool `json:"changing,omitempty"`
	// Draining says that it is to be a leaf.
	Draining bool `json:"draining,omitempty"`
	// Dependent says that it would lose its terminals with its parent.
	Dependent bool `json:"dependent,omitempty"`
	// Hidden says that some member cannot call it.
	Hidden bool `json:"hidden,omitempty"`
	// Relay says that its upward connection is outside its region's island.
	Relay bool `json:"relay,omitempty"`
}

// repairs reports whether the gateway's release can take part in a repair.
func (st standing) repairs() bool { return st.Epoch != partner.RoundID{} }

// A view holds the standings of the other live gateways that host a domain.
type view map[gatewayID]standing
