package cluster_test

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/cluster"
	"github.com/mapgw/mapgw/internal/testbed/leaks"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("timed out: %s", what)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func config(name string, host byte) cluster.Config {
	addr := netip.AddrFrom4([4]byte{127, 0, 0, host})
	return cluster.Config{Name: name, MAP: netip.AddrPortFrom(addr, 1504), Address: func() (netip.Addr, error) { return addr, nil }}
}

// A gateway is a real provider, MAP node and cluster on loopback.
type gateway struct {
	*cluster.Cluster
	domain *mcs.Domain
	node   *mapnet.Node
}

func start(t *testing.T, cfg cluster.Config, limits mcs.Parameters) *gateway {
	g := new(gateway)
	provider := mcs.NewProvider(mcs.Config{Accept: func(ctx context.Context, call mcs.Incoming) ([]byte, error) { return g.Accept(ctx, call) }})
	node := must(mapnet.NewNode(mapnet.Config{UnicastOnly: true}))
	ln := must(net.Listen("tcp", netip.AddrPortFrom(cfg.MAP.Addr(), 0).String()))
	g.domain = must(provider.AddDomain(mcs.DomainConfig{Name: "ops", Target: limits}))
	g.node = node
	cfg.MAP = netip.MustParseAddrPort(ln.Addr().String())
	cfg.Domains = []cluster.Domain{{MCS: g.domain, Transport: node}}
	g.Cluster = must(cluster.New(cfg))
	if err := g.Start(); err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := node.Serve(t.Context(), provider, ln); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		// The test's context has ended, so these cut what remains, and say so.
		_ = errors.Join(g.Close(t.Context()), provider.Close(t.Context()), node.Close())
		serving.Wait()
	})
	return g
}

func (g *gateway) status(t *testing.T) mcs.Status { return must(g.domain.Status(t.Context())) }

func (g *gateway) firstID() mcs.ChannelID {
	first, _ := g.IDs()
	return first
}

func TestGatewaysThatStartApartMergeWithNoPurge(t *testing.T) {
	t.Parallel()
	const users = 200
	a, b := start(t, config("a", 1), mcs.Parameters{}), start(t, config("b", 2), mcs.Parameters{})
	// Their ports are random, so they may have the same ids until they have met.
	for a.firstID() == b.firstID() {
		b = start(t, config("b", 2), mcs.Parameters{})
	}
	for range users {
		for _, g := range []*gateway{a, b} {
			first, last := g.IDs()
			if id := must(g.domain.Attach(t.Context())).ID().Channel(); id < first || id > last {
				t.Fatalf("user %d is outside its gateway's range, %d to %d", id, first, last)
			}
		}
	}
	b.SetJoin([]string{a.Address().String()})
	await(t, "one domain with all the users", func() bool { return a.status(t).Users == 2*users || b.status(t).Users == 2*users })

	// A range does not cap the conference.
	for range 500 {
		must(b.domain.Attach(t.Context()))
	}
}

func TestGatewaysWithoutMulticastMeetInAnIsland(t *testing.T) {
	t.Parallel()
	a, b := start(t, config("a", 1), mcs.Parameters{}), start(t, config("b", 2), mcs.Parameters{})
	b.SetJoin([]string{a.Address().String()})
	for _, g := range []*gateway{a, b} {
		await(t, "a connection in an island", func() bool { return len(must(g.node.Status(t.Context(), g.domain)).Peers) == 1 })
	}
}

func TestFrozenParametersThatDifferAreNamed(t *testing.T) {
	t.Parallel()
	a, b := start(t, config("a", 1), mcs.Parameters{MaxPDUSize: 2000}), start(t, config("b", 2), mcs.Parameters{})
	must(a.domain.Attach(t.Context()))
	must(b.domain.Attach(t.Context()))
	b.SetJoin([]string{a.Address().String()})
	await(t, "a complaint", func() bool {
		return strings.Contains(strings.Join(append(a.Problems(), b.Problems()...), ""), "different domain parameters")
	})
	if sa, sb := a.status(t), b.status(t); !sa.Top || !sb.Top || sa.Users != 1 || sb.Users != 1 {
		t.Errorf("each should go on as it was: %+v, %+v", sa, sb)
	}
}

func TestATakenPortIsNamed(t *testing.T) {
	cfg := config("b", 1)
	cfg.Port = start(t, config("a", 1), mcs.Parameters{}).Address().Port()
	if err := must(cluster.New(cfg)).Start(); !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), "cluster.port") {
		t.Errorf("got %v", err)
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*cluster.Config){
		"too long to gossip": func(c *cluster.Config) { c.Name = strings.Repeat("<", 100) },
		"listen.map":         func(c *cluster.Config) { c.MAP = netip.AddrPort{} },
		"at least 2":         func(c *cluster.Config) { c.Fanout = 1 },
		"key size":           func(c *cluster.Config) { c.Keys = [][]byte{{1}} },
	} {
		cfg := config(strings.Repeat("a", 253), 1)
		must(cluster.New(cfg))
		spoil(&cfg)
		if _, err := cluster.New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAcceptJudgesOnlyGateways(t *testing.T) {
	g := start(t, config("a", 1), mcs.Parameters{})
	for _, c := range []*cluster.Cluster{g.Cluster, nil} {
		for data, refused := range map[string]bool{"": false, "\x00\x05": false, "mapgw cluster\x00": true, "mapgw cluster\x00\x01{}": true} {
			_, err := c.Accept(t.Context(), mcs.Incoming{Domain: "ops", Scheme: "map", Peer: &net.TCPAddr{}, UserData: []byte(data)})
			if (err != nil) != refused {
				t.Errorf("%q: got %v", data, err)
			}
		}
	}
}
