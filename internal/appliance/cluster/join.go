package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	joinInterval = time.Second
	// An address that answers but is no member's own may be forwarded to one, or be that of a
	// gateway that is about to restart. So the pause doubles, up to forwardedPause.
	forwardedPause = 30 * time.Second
	lookupTime     = 5 * time.Second
	// maxSearches bounds the calls to former members at one time.
	maxSearches   = 8
	maxRemembered = 1024
	// aloneTime is how long no one may answer before that is a problem.
	aloneTime = 3 * time.Second
)

// A joiner calls the configured gateways and the former members that are not in
// the cluster, for ever. Memberlist does not: it forgets the dead.
type joiner struct {
	c *Cluster

	mu      sync.Mutex
	seeds   []string
	former  map[string]netip.AddrPort // by the gateway's name
	targets map[string]*target        // by seed or address
}

type target struct {
	seed  bool
	self  bool // it has been found to stand for this gateway alone
	busy  bool
	next  time.Time
	pause time.Duration // before next
	cause string        // of the last failure
	key   bool          // the last failure was due to a key
}

// SetJoin replaces Config.Join. It removes no member.
func (c *Cluster) SetJoin(join []string) {
	c.joiner.mu.Lock()
	defer c.joiner.mu.Unlock()
	c.joiner.seeds = slices.Clone(join)
}

func (j *joiner) remember(name string, at netip.AddrPort) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if _, known := j.former[name]; !known && len(j.former) >= maxRemembered {
		delete(j.former, slices.Min(slices.Collect(maps.Keys(j.former))))
	}
	j.former[name] = at
}

// expectsOthers reports whether there is reason to think that the cluster has another member.
func (j *joiner) expectsOthers() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return len(j.former) > 0 || slices.ContainsFunc(j.seeds, func(seed string) bool {
		t := j.targets[seed]
		return t == nil || !t.self
	})
}

func (j *joiner) run(ctx context.Context) {
	accompanied := time.Now()
	every(ctx, joinInterval/4, nil, func() {
		g := j.c.gossip.Load()
		if g == nil || len(j.c.dir.peers()) > 0 {
			accompanied = time.Now()
		}
		if g != nil {
			j.round(ctx, g)
			j.report(time.Since(accompanied) > aloneTime)
		}
	})
}

// round starts the calls that are due, those that have waited longest first.
func (j *joiner) round(ctx context.Context, g *gossip) {
	j.mu.Lock()
	defer j.mu.Unlock()
	wanted := map[string]bool{}
	for _, at := range j.former {
		if !j.isMember(g, at) {
			wanted[at.String()] = false
		}
	}
	for _, seed := range j.seeds {
		wanted[seed] = true
	}
	maps.DeleteFunc(j.targets, func(name string, _ *target) bool {
		_, ok := wanted[name]
		return !ok
	})
	searches := 0
	for name, seed := range wanted {
		t := cmp.Or(j.targets[name], new(target))
		j.targets[name] = t
		t.seed = seed
		if t.busy && !seed {
			searches++
		}
	}
	byDueTime := func(a, b string) int { return j.targets[a].next.Compare(j.targets[b].next) }
	for _, name := range slices.SortedFunc(maps.Keys(wanted), byDueTime) {
		t := j.targets[name]
		due := !t.busy && !time.Now().Before(t.next)
		allowed := t.seed || searches < maxSearches
		if !due || !allowed {
			continue
		}
		if !t.seed {
			searches++
		}
		t.busy = true
		j.c.workers.Go(func() { j.attempt(ctx, g, name, t) })
	}
}

func (j *joiner) isMember(g *gossip, at netip.AddrPort) bool {
	return g.isOwn(at) || len(j.c.membersAt(at)) > 0
}

// isOwn reports whether an address stands for this gateway. Many hosts list their own
// name with a loopback address in /etc/hosts.
func (g *gossip) isOwn(at netip.AddrPort) bool {
	byLoopback := at.Addr().IsLoopback() && !g.bound.Addr().IsLoopback() && at.Port() == g.bound.Port()
	return byLoopback || at == g.self.gossip || g.sockets.answersAt(at)
}

// stillRuns reports whether a member at the address answers to the name of its run. One
// that has crashed and restarted does not, and may wait to be called: gossip would take
// seconds to notice.
func (j *joiner) stillRuns(g *gossip, at netip.AddrPort) bool {
	return slices.ContainsFunc(j.c.membersAt(at), func(p peer) bool {
		_, err := g.list.Ping(p.nodeName(), net.UDPAddrFromAddrPort(at))
		return err == nil
	})
}

func (j *joiner) attempt(ctx context.Context, g *gossip, name string, t *target) {
	forwarded := false
	port := cmp.Or(j.c.cfg.Port, DefaultPort)
	addresses, err := resolve(ctx, j.c.net, name, port)
	if err == nil {
		forwarded, err = j.call(ctx, g, addresses)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	t.self = len(addresses) > 0 && !slices.ContainsFunc(addresses, func(at netip.AddrPort) bool { return !g.isOwn(at) })
	t.busy = false
	if !forwarded {
		t.pause = 0
	}
	t.pause = min(max(2*t.pause, joinInterval), forwardedPause)
	t.next = time.Now().Add(t.pause)
	cause := ""
	if err != nil && ctx.Err() == nil {
		// What comes before the last colon names a local port, which differs each time.
		text := strings.TrimSpace(err.Error())
		cause = cmp.Or(keyCause(text), strings.TrimSpace(text[strings.LastIndex(text, ": ")+1:]))
		if _, ok := errors.AsType[*net.DNSError](err); ok {
			cause = "the name does not resolve (" + cause + ")"
		}
		t.key = keyCause(text) != ""
		if !t.key && len(addresses) > 0 && addresses[0].Port() != port {
			cause += fmt.Sprintf(" (the port must be that gateway's cluster.port, which is %d here)", port)
		}
		if t.seed && cause != t.cause {
			j.c.log.Info("cannot join; retrying until it answers", "join", name, "cause", cause)
		}
	}
	t.cause = cause
}

// call joins each of a name's addresses that is not a member's: one name may
// stand for gateways on both sides of a partition. It reports whether one has answered
// and is still no member's.
func (j *joiner) call(ctx context.Context, g *gossip, addresses []netip.AddrPort) (forwarded bool, err error) {
	reached := false
	for _, at := range addresses {
		if g.isOwn(at) || j.stillRuns(g, at) {
			reached = true
		} else if ctx.Err() != nil {
			break
		} else if _, failure := g.list.Join([]string{at.String()}); failure != nil {
			err = failure
		} else {
			reached = true
			forwarded = forwarded || !j.isMember(g, at)
		}
	}
	if reached {
		return forwarded, nil
	}
	return false, err
}

// report records a problem if a key is wrong, or if no gateway answers at all. It
// records none if some answer and others are down.
func (j *joiner) report(alone bool) {
	j.mu.Lock()
	var failures []string
	for name, t := range j.targets {
		if t.cause != "" && t.seed && (t.key || alone) {
			failures = append(failures, fmt.Sprintf("cannot join %s: %s", name, t.cause))
		}
	}
	j.mu.Unlock()
	slices.Sort(failures)
	j.c.problems.set("join", strings.Join(failures, "; "))
}

// resolve looks up HOST[:PORT].
func resolve(ctx context.Context, n network, name string, port uint16) ([]netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(name)
	if err != nil {
		host = strings.Trim(name, "[]")
	} else if p, err := strconv.ParseUint(service, 10, 16); err != nil {
		return nil, errors.New("the port is not a number up to 65535")
	} else {
		port = uint16(p)
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.AddrPort{netip.AddrPortFrom(addr.Unmap(), port)}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTime)
	defer cancel()
	addrs, err := n.lookup(ctx, host)
	found := make([]netip.AddrPort, len(addrs))
	for i, addr := range addrs {
		found[i] = netip.AddrPortFrom(addr.Unmap(), port)
	}
	return found, err
}
