package partner

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// maxParents bounds the partners that an orphan tries.
const maxParents = 32

// A Member is a partner as the roster has it.
type Member struct {
	ID     ID `json:"id"`
	Parent ID `json:"parent,omitempty"`
	// Returns says that it looks for another parent if it loses its own.
	Returns bool `json:"returns,omitempty"`
	// Address is where orphans can call it, as host and port. One with none never leads a repair.
	Address string `json:"address,omitempty"`
	// Hidden says that some partners cannot reach that address, as behind a NAT.
	Hidden bool `json:"hidden,omitempty"`
	// Gateway is its id in a cluster, if it is in one.
	Gateway uint64 `json:"gateway,omitempty"`
	// Exposed says that it has a neighbour in an island that is no partner. That one's data has no
	// stamps, and no one knows how far it has had the others', so the tree cannot be repaired.
	Exposed bool `json:"exposed,omitempty"`
	// Outside says that its higher provider is no partner. No other can then take its place.
	Outside bool `json:"outside,omitempty"`
}

// A Give is a token on its way to a recipient. In an entry, one with no recipient is over.
type Give struct {
	Token     mcspdu.TokenID `json:"token"`
	Donor     mcspdu.UserID  `json:"donor,omitempty"` // 0 once it has let go
	Recipient mcspdu.UserID  `json:"recipient,omitempty"`
}

// A Roster is what every partner knows of the whole tree.
type Roster struct {
	// Members are in the order of their arrival, so a partner that lags knows a prefix.
	Members []Member
	Users   map[mcspdu.UserID]bool
	// Gives are here because no one subtree knows their state.
	Gives map[mcspdu.TokenID]Give
	// Outside says that some member is.
	Outside bool
	// Foreign says that this member is exposed too. Stamps may then come from another tree's top,
	// which will announce none as stable.
	Foreign bool
}

// NewRoster returns a roster with these contents.
func NewRoster(members []Member, users []mcspdu.UserID, gives []Give) Roster {
	r := Roster{Users: map[mcspdu.UserID]bool{}, Gives: map[mcspdu.TokenID]Give{}}
	r.Apply(&Entry{Members: members, Attached: users, Gives: gives})
	return r
}

// Apply makes an entry's changes.
func (r *Roster) Apply(e *Entry) {
	for _, id := range e.Attached {
		r.Users[id] = true
	}
	for _, id := range e.Detached {
		delete(r.Users, id)
	}
	for _, g := range e.Gives {
		if g.Recipient == 0 {
			delete(r.Gives, g.Token)
		} else {
			r.Gives[g.Token] = g
		}
	}
	r.Members = applyMembers(r.Members, e)
	for _, m := range e.Members {
		if m.Outside {
			r.Outside = true
			r.Foreign = m.Exposed
		}
	}
}

func applyMembers(members []Member, e *Entry) []Member {
	for _, m := range e.Members {
		if i := indexOf(members, m.ID); i >= 0 {
			members[i] = m
		} else {
			members = append(members, m)
		}
	}
	if len(e.Removed) == 0 {
		return members
	}
	return slices.DeleteFunc(members, func(m Member) bool { return slices.Contains(e.Removed, m.ID) })
}

func indexOf(members []Member, id ID) int {
	return slices.IndexFunc(members, func(m Member) bool { return m.ID == id })
}

// Member returns the member with an id.
func (r *Roster) Member(id ID) (m Member, ok bool) {
	if i := indexOf(r.Members, id); i >= 0 {
		return r.Members[i], true
	}
	return Member{}, false
}

// UserList returns the users in order.
func (r *Roster) UserList() []mcspdu.UserID { return slices.Sorted(maps.Keys(r.Users)) }

// GiveList returns the gives in the order of their tokens.
func (r *Roster) GiveList() []Give {
	return slices.SortedFunc(maps.Values(r.Gives), func(a, b Give) int { return cmp.Compare(a.Token, b.Token) })
}

// Exposed returns the members that keep the tree from being repaired.
func (r *Roster) Exposed() (exposed []Member) {
	for _, m := range r.Members {
		if m.Exposed {
			exposed = append(exposed, m)
		}
	}
	return exposed
}

// Subtree returns a member and all below it, level by level.
func (r *Roster) Subtree(root ID) []Member {
	top, ok := r.Member(root)
	if !ok {
		return nil
	}
	children := map[ID][]Member{}
	for _, m := range r.Members {
		if m.ID != root { // A roster from a faulty peer may have a cycle.
			children[m.Parent] = append(children[m.Parent], m)
		}
	}
	tree := []Member{top}
	for i := 0; i < len(tree); i++ {
		tree = append(tree, children[tree[i].ID]...)
		delete(children, tree[i].ID)
	}
	return tree
}

// LeadToReturning returns the members that return, and all above them.
func (r *Roster) LeadToReturning() map[ID]bool {
	parents := make(map[ID]ID, len(r.Members))
	for _, m := range r.Members {
		parents[m.ID] = m.Parent
	}
	leading := map[ID]bool{}
	for _, m := range r.Members {
		for id := m.ID; m.Returns && id != 0 && !leading[id]; id = parents[id] {
			leading[id] = true
		}
	}
	return leading
}

// Ancestors returns the members above one, its parent first.
func (r *Roster) Ancestors(id ID) (above []Member) {
	m, _ := r.Member(id)
	for len(above) < len(r.Members) {
		parent, ok := r.Member(m.Parent)
		if !ok {
			break
		}
		above = append(above, parent)
		m = parent
	}
	return above
}

// succession returns the tree level by level, but with the hidden members and their subtrees
// last, so that they call the others. Each member still comes after its ancestors.
func (r *Roster) succession(root ID) []Member {
	var open, hidden []Member
	isHidden := map[ID]bool{}
	for _, m := range r.Subtree(root) {
		isHidden[m.ID] = m.ID != root && (m.Hidden || isHidden[m.Parent])
		if isHidden[m.ID] {
			hidden = append(hidden, m)
		} else {
			open = append(open, m)
		}
	}
	return append(open, hidden...)
}

// Parents returns whom an orphan is to call, in that order: the members of first, its further
// ancestors, and then those who come before it in the order of succession. No one of the last
// two kinds can end up below the orphan, so orphans that call at once make no cycle.
func (r *Roster) Parents(orphan ID, first []ID) []Member {
	var list []Member
	add := func(m Member) {
		if m.Address != "" && m.ID != orphan && indexOf(list, m.ID) < 0 && len(list) < maxParents {
			list = append(list, m)
		}
	}
	for _, id := range first {
		m, _ := r.Member(id)
		add(m)
	}
	above := r.Ancestors(orphan)
	if len(above) == 0 {
		return list
	}
	for _, m := range above[1:] {
		add(m)
	}
	self, _ := r.Member(orphan)
	for _, m := range r.succession(above[len(above)-1].ID) {
		if m.ID == orphan && self.Address != "" {
			break
		}
		if m.ID != self.Parent {
			add(m)
		}
	}
	return list
}
