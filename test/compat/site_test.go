//go:build compat

package compat

import (
	"fmt"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// keyed is the configuration of a gateway with a key. No receiver that a test stops is dropped.
func keyed(keyFile string) rig.Config {
	return rig.Config{
		Security: fmt.Sprintf("key_file = %q", keyFile),
		Domain:   "[limits]\nstall_timeout = \"5m\"\n",
	}
}

// A site is a LAN of gateways that share a key.
type site struct {
	*rig.Site
	keyFile string
}

// newSite has the first version make the key, and starts no gateway.
func newSite(t *testing.T, first version) site {
	lan := rig.NewSite(t, nil)
	return site{Site: lan, keyFile: first.keygen(t, lan.LAN.AddHost("keygen"))}
}

// newTree starts a gateway of each version, the first at the top and each of
// the others with an uplink to the one before it.
func newTree(t *testing.T, versions ...version) site {
	t.Helper()
	return newTreeWith(t, "", versions...)
}

// newTreeWith is newTree with further lines for each gateway's multicast table.
func newTreeWith(t *testing.T, multicast string, versions ...version) site {
	t.Helper()
	s := newSite(t, versions[0])
	config := keyed(s.keyFile)
	config.Multicast = multicast
	for i, v := range versions {
		g := s.JoinWith(v.Program, s.LAN.AddHost(fmt.Sprintf("gw%d-%s", i, v.name)), config)
		config.Uplink = fmt.Sprint("map://", g.IPv4)
	}
	s.awaitMerged(t)
	return s
}

// newCluster starts a gateway of each version, and waits until they have found each
// other by gossip. The first has the highest priority, and so must be the top.
func newCluster(t *testing.T, versions ...version) site {
	t.Helper()
	return newClusterWith(t, "", versions...)
}

// newClusterWith is newCluster with further lines for each gateway's multicast table.
func newClusterWith(t *testing.T, multicast string, versions ...version) site {
	t.Helper()
	s := newSite(t, versions[0])
	for i, v := range versions {
		h := s.LAN.AddHost(fmt.Sprintf("gw%d-%s", i, v.name))
		contact := h
		if i > 0 {
			contact = s.Gateways[0].Host
		}
		config := keyed(s.keyFile)
		config.Name = h.Name
		config.Multicast = multicast
		config.Domain += fmt.Sprintf("[cluster]\njoin = [\"%s\"]\npriority = %d\n", contact.IPv4, -i)
		g := s.Add(h, config.String())
		g.Program = v.Program
		g.Serve()
	}
	for i, g := range s.Gateways {
		g.Await("knows every member", func(st rig.Status) bool { return len(st.Members) == len(versions) })
		g.AwaitTop(i == 0)
	}
	s.awaitMerged(t)
	return s
}

// publish starts a stream, and keeps it flowing until it comes by multicast.
func publish(t *testing.T, s site, format rig.Format, from, to *rig.Gateway) *rig.Stream {
	t.Helper()
	stream := startStream(t, s, format, from, to)
	stream.WarmUp(to)
	return stream
}

// startStream starts terminals of their gateways' own versions, and sends nothing yet.
func startStream(t *testing.T, s site, format rig.Format, from *rig.Gateway, to ...*rig.Gateway) *rig.Stream {
	t.Helper()
	var receivers []*rig.Receiver
	for _, g := range to {
		receivers = append(receivers, g.Program.StartReceiver(t, g.Host, format))
	}
	return s.PublishWith(from.Program, from.Host, format, receivers)
}

// awaitMerged waits until no gateway is in the midst of joining the domain above it.
func (s site) awaitMerged(t *testing.T) {
	t.Helper()
	for _, g := range s.Gateways {
		lab.Eventually(t, g.Name+" has merged", func() bool {
			var st struct{ Domains []struct{ Merging bool } }
			return g.StatusInto(&st) == nil && !st.Domains[0].Merging
		})
	}
}
