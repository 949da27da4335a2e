package simulation

import "slices"

// A route is the connections between two nodes.
type route struct {
	rising, falling []*connection
	beyond          []*connection // from where the route turns to the top
	exists          bool
	// mergedSince, if gateways can change their parents, stands for the connections' times.
	mergedSince stamp
}

func (n *node) wayUp() (way []*connection) {
	for at := n; at.up != nil; at = at.up.upper {
		way = append(way, at.up)
	}
	return way
}

func routeBetween(from, to *node) route {
	rising, falling := from.wayUp(), to.wayUp()
	shared := 0
	for shared < min(len(rising), len(falling)) && rising[len(rising)-1-shared] == falling[len(falling)-1-shared] {
		shared++
	}
	return route{
		mergedSince: from.mergedWith(to),
		rising:      rising[:len(rising)-shared], falling: falling[:len(falling)-shared],
		beyond: rising[len(rising)-shared:], exists: from.top() == to.top(),
	}
}

// openAt reports whether data sent at a time had the whole route before it. A merging
// node keeps what comes from below until it can send it up, but has no use yet for what
// comes from above (13.5).
func (r route) openAt(t stamp) bool {
	if r.mergedSince != 0 {
		return r.mergedSince < t
	}
	return r.exists &&
		!slices.ContainsFunc(r.rising, func(c *connection) bool { return !c.boundAt.before(t) }) &&
		!slices.ContainsFunc(r.falling, func(c *connection) bool { return !c.mergedAt.before(t) })
}

// mergedAt reports whether both ends were fully in one domain at a time.
func (r route) mergedAt(t stamp) bool {
	if r.mergedSince != 0 {
		return r.mergedSince < t
	}
	return r.openAt(t) && !slices.ContainsFunc(r.rising, func(c *connection) bool { return !c.mergedAt.before(t) })
}

// inIslands reports whether data of one type meets no plain connection on the route.
func (r route) inIslands(uniform bool) bool {
	plain := func(c *connection) bool { return !c.inIsland }
	if uniform && slices.ContainsFunc(r.beyond, plain) {
		return false
	}
	return !slices.ContainsFunc(r.rising, plain) && !slices.ContainsFunc(r.falling, plain)
}

// reachesTopInIslands reports whether no two gateways between n and the top have a plain
// connection.
func (n *node) reachesTopInIslands() bool {
	return !slices.ContainsFunc(n.wayUp(), func(c *connection) bool { return !c.inIsland && !c.lower.isTerminal() })
}

// reachedThroughTop reports whether plain data from a node has to pass the top to reach n.
func (n *node) reachedThroughTop(from *node) bool {
	branch := n
	for branch.up != nil && branch.up.upper.up != nil {
		branch = branch.up.upper
	}
	return branch.up == nil || !from.under(branch)
}
