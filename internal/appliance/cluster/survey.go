package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	// StragglerTime is how long a top waits for gateways that it outranks to join it.
	StragglerTime = 3 * time.Second
	// calledTime is how long a gateway that knows of no other waits to be called. It
	// may have restarted, and the others then call within two of their rounds.
	calledTime = 2500 * time.Millisecond
)

// A Finding says how far a gateway has come in its search for a place in a domain.
type Finding uint8

const (
	// Alone means that no other gateway answers.
	Alone Finding = iota
	// Forming means that others answer, and that the tree is not whole yet.
	Forming
	// Placed means that the gateway has merged below one that serves terminals, or is
	// the top of all that it has found.
	Placed
)

// Survey looks at the domain afresh, so its finding is no older than the call.
func (c *Cluster) Survey(ctx context.Context, domain string) (Finding, error) {
	p := c.placer(domain)
	if p == nil {
		return Alone, fmt.Errorf("the cluster does not place domain %q", domain)
	}
	finding := make(chan Finding, 1)
	select {
	case p.surveys <- finding:
		return <-finding, nil
	case <-c.ctx.Done():
		return Alone, errors.New("this gateway has left the cluster")
	case <-ctx.Done():
		return Alone, ctx.Err()
	}
}

// SetServing says whether the gateway serves the domain's terminals. While it does
// not, those that join below it are not [Placed].
func (c *Cluster) SetServing(domain string, serving bool) {
	if p := c.placer(domain); p != nil && p.closed.Swap(!serving) == serving {
		wake(p.closedChanged)
	}
}

func (p *placer) survey(ctx context.Context) Finding {
	v, err := p.observe(ctx)
	if err != nil {
		return Alone
	}
	return p.machine.survey(time.Now(), v)
}

// noteCompany records since when this gateway, as a top, has had company or none.
func (m *machine) noteCompany(now time.Time) {
	company := false
	for _, member := range m.facts.members {
		company = company || !m.failures[member.ID].silent
	}
	if company != m.company || !m.facts.top || m.companySince.IsZero() {
		m.company = company
		m.companySince = now
	}
}

// survey follows observe.
func (m *machine) survey(now time.Time, v view) Finding {
	f := m.facts
	lasted := now.Sub(m.companySince)
	if f.tree.repairing {
		return Forming
	}
	if !f.top {
		parentClosed := m.parent != 0 && m.above.Closed
		if f.merging || m.calling != 0 || parentClosed {
			return Forming
		}
		return Placed
	}
	if !m.company {
		if !f.expectsOthers && lasted >= calledTime {
			return Placed
		}
		return Alone
	}
	// A member's standing may arrive a moment after the member.
	if lasted < settleTime {
		return Forming
	}
	for id, st := range v {
		if m.awaits(id, st, lasted) {
			return Forming
		}
	}
	return Placed
}

// awaits reports whether a top must still wait to be in one tree with a gateway. It goes
// by what that gateway says, and not by ranks alone: two tops with stale views can each
// think itself the better, but no gateway names both.
func (m *machine) awaits(id gatewayID, st standing, waited time.Duration) bool {
	joined := st.Top.ID == m.own.ID
	// Its configured uplink leads to a member, which takes the call only once it serves.
	follows := st.Closed && st.Parent == 0 && st.Free == 0 && !st.Changing
	if joined || follows || m.failures[id].silent {
		return false
	}
	hasBetterPlace := st.Top.beats(m.own) && st.Free > 0
	return hasBetterPlace || st.Changing || waited < StragglerTime
}
