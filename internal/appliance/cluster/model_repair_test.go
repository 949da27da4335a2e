package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// This file makes models partners. A repair gives the tree its new shape at once, and is
// over after repairTime.
const repairTime = 50 * time.Millisecond

func (w *world) newEpoch() partner.RoundID {
	w.epochs++
	return partner.RoundID{Leader: 1, Number: w.epochs}
}

func (m *model) id() partner.ID { return partner.ID(slices.Index(m.host.w.hosts, m.host) + 1) }

func (w *world) model(id partner.ID) *model { return w.hosts[id-1].domain }

func (e *edge) partnered() bool { return e != nil && !e.lower.stranger && !e.higher.stranger }

func (m *model) root() *model {
	for m.up.partnered() {
		m = m.up.higher
	}
	return m
}

// subtree returns the partners at and below m, level by level.
func (m *model) subtree() []*model {
	all := []*model{m}
	for i := 0; i < len(all); i++ {
		for _, e := range all[i].below {
			if e.partnered() {
				all = append(all, e.lower)
			}
		}
	}
	return all
}

func (m *model) member() partner.Member {
	i := m.introduction
	self := partner.Member{ID: m.id(), Returns: i.returns, Address: i.address, Hidden: i.hidden, Gateway: uint64(i.id)}
	if m.up.partnered() {
		self.Parent = m.up.higher.id()
	}
	self.Outside = m.up != nil && !m.up.partnered()
	self.Exposed = self.Outside || slices.ContainsFunc(m.below, func(e *edge) bool { return !e.partnered() })
	return self
}

func (m *model) roster() *partner.Roster {
	r := new(partner.Roster)
	for _, member := range m.root().subtree() {
		r.Members = append(r.Members, member.member())
	}
	return r
}

func (m *model) reaches(other *model) bool {
	return !m.host.killed && !other.host.killed && m.host.side == other.host.side && m.host.addr.IsValid() && other.host.addr.IsValid()
}

func (m *model) takesCallsOf(caller *model) bool {
	nat := m.host.public
	return !m.deaf && (!nat.IsValid() || nat == caller.host.public)
}

// repair ends the connections in m's tree that cannot work, and those of the gateways that are
// to move, and gives each orphan the first parent that it reaches.
func (m *model) repair(moving map[*model][]partner.Member) {
	w := m.host.w
	roster := m.roster()
	if len(roster.Exposed()) > 0 {
		m.top().breakUp()
		return
	}
	members := m.root().subtree()
	orphans := map[*model][]partner.Member{}
	for _, o := range members {
		if parents, moves := moving[o]; moves {
			orphans[o] = parents
		} else if o.up != nil && !o.reaches(o.up.higher) {
			orphans[o] = roster.Parents(o.id(), nil)
		}
	}
	for o := range orphans {
		o.disconnect()
	}
	for _, o := range members {
		takesCall := func(p partner.Member) bool { return o.reaches(w.model(p.ID)) && w.model(p.ID).takesCallsOf(o) }
		if i := slices.IndexFunc(orphans[o], takesCall); i >= 0 {
			o.connect(w.model(orphans[o][i].ID))
		}
	}
	for _, o := range members {
		if o.up == nil {
			o.lead()
		}
	}
}

// breakUp follows 13.6 at each connection below m that cannot work.
func (m *model) breakUp() {
	for _, e := range slices.Clone(m.below) {
		if m.reaches(e.lower) {
			e.lower.breakUp()
		} else {
			e.lower.eradicate()
		}
	}
}

func (m *model) lead() {
	epoch := m.host.w.newEpoch()
	for _, member := range m.subtree() {
		member.repairing = true
		member.epoch = epoch
		member.signal()
		time.AfterFunc(repairTime, func() {
			m.host.w.do(func() {
				member.repairing = member.epoch != epoch && member.repairing && member.root().repairing
				member.repairs++
				member.signal()
			})
		})
	}
}

func (m *model) introduce(_ context.Context, i introduction) error {
	m.host.w.do(func() { m.introduction = i })
	return nil
}

func (m *model) partners() partners { return m }

func (m *model) Tree(context.Context) (t engine.Tree, err error) {
	m.host.w.do(func() {
		t.Tree = domain.Tree{Self: m.member(), Members: m.roster().Members, Epoch: m.epoch, Repairing: m.repairing}
		if m.stranger {
			t.Epoch = partner.RoundID{}
		}
		t.Repaired = m.changed
		t.Repairs = m.repairs
	})
	return t, nil
}

func (m *model) CutOff(id partner.ID, _ string) {
	w := m.host.w
	w.do(func() {
		other := w.model(id)
		if m.reaches(other) {
			w.t.Errorf("%s cuts off %s, which is there", m.host.cfg.Name, other.host.cfg.Name)
		}
		if m.root() == other.root() {
			m.repair(nil)
		}
	})
}

func (m *model) CutOffUpward(string) { m.host.w.do(m.eradicate) }

// move makes a planned move, for which plan says where each orphan is to call.
func (m *model) move(plan func(*partner.Roster, map[*model][]partner.Member)) (err error) {
	w := m.host.w
	w.do(func() {
		roster := m.roster()
		switch {
		case m.repairing:
			err = domain.ErrBusy
		case len(roster.Exposed()) > 0:
			err = domain.ErrExposed
		default:
			moving := map[*model][]partner.Member{}
			plan(roster, moving)
			w.moves++
			m.repair(moving)
		}
	})
	return err
}

func (m *model) BeginDrain() error {
	return m.move(func(r *partner.Roster, moving map[*model][]partner.Member) {
		for _, e := range m.below {
			moving[e.lower] = r.Parents(e.lower.id(), nil)
			if m.up == nil {
				moving[m] = append(moving[m], e.lower.member())
			}
		}
	})
}

func (m *model) Move(child, to partner.ID) error {
	return m.move(func(r *partner.Roster, moving map[*model][]partner.Member) {
		moving[m.host.w.model(child)] = r.Parents(child, []partner.ID{to, m.id()})
	})
}

func (m *model) Abdicate(to partner.ID) error {
	return m.move(func(_ *partner.Roster, moving map[*model][]partner.Member) {
		heir := m.host.w.model(to)
		moving[heir] = nil
		moving[m] = []partner.Member{heir.member()}
	})
}
