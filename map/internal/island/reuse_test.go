package island

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// proxyChain returns a top and two nodes in a line below it, which all send by proxy.
func (s *sim) proxyChain() (top, middle, leaf *node) {
	s.firstID = 2000
	s.configure = func(_ *node, cfg *Config) { cfg.Proxy = ProxyAlways }
	top, middle, leaf = s.addNode(), s.addNode(), s.addNode()
	middle.connect(top)
	s.Run(100 * time.Millisecond)
	leaf.connect(middle)
	s.Run(100 * time.Millisecond)
	return top, middle, leaf
}

// attachAs attaches users until one gets the id.
func (n *node) attachAs(id mcspdu.UserID) *user {
	for range 32 {
		u := n.attach()
		if u.id == id {
			return u
		}
		u.detach()
	}
	n.sim.t.Fatalf("id %d was not given out", id)
	return nil
}

// A node passes over the proxy data that went up through it. That must end when the
// sender's id goes to a user elsewhere.
func TestProxyDataOfAReusedIDIsDelivered(t *testing.T) {
	for _, how := range []string{"detach", "purge"} {
		t.Run(how, func(t *testing.T) {
			s := newSim(t, 1)
			top, middle, leaf := s.proxyChain()
			slow, receiver, first := top.attach(channel), leaf.attach(channel), leaf.attach()
			slow.stalled = true // The first user's flow stays unacknowledged.
			first.plain(channel).send(5, 100)
			s.Run(100 * time.Millisecond)

			home := top
			if how == "purge" {
				home = s.addNode()
			} else {
				first.detach()
				s.Run(100 * time.Millisecond)
			}
			branch := s.addNode()
			branch.connect(home)
			s.Run(100 * time.Millisecond)
			series := branch.attachAs(first.id).plain(channel)
			if how == "purge" {
				top.connect(home)
			}
			s.Run(100 * time.Millisecond)

			clear(receiver.detached)
			clear(slow.detached)
			series.send(5, 100)
			s.Run(time.Second)
			if !first.gone || receiver.gone || !receiver.has(series) {
				t.Errorf("%d of 5 messages came through %s", receiver.next[series], middle.name)
			}
			slow.resume()
			s.checkReleased()
		})
	}
}
