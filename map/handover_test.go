package mapnet_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// A lateSite has no interface for multicast until it is given one.
type lateSite struct {
	*site
	usable atomic.Bool
}

func (b *bench) lateSite(cfg mapnet.Config) *lateSite {
	s := new(lateSite)
	s.site = b.quietSite(cfg.Missing(func() bool { return !s.usable.Load() }), mcs.DomainConfig{AcceptHigher: true})
	return s
}

func (s *lateSite) listening() *lateSite {
	s.serve()
	return s
}

func (s *lateSite) gainInterface() {
	s.usable.Store(true)
	s.node.Refresh()
}

// awaitIslandPeers waits until so many of s's connections are in islands.
func (s *site) awaitIslandPeers(n int) {
	s.b.Helper()
	s.b.until("the island", func() bool { return len(s.status().Peers) == n })
}

func (s *site) awaitMulticast() {
	s.b.Helper()
	s.b.until("multicast", func() bool {
		return slices.ContainsFunc(s.status().Flows, func(f mapnet.FlowStatus) bool { return f.Path == mapnet.Multicast })
	})
}

func TestConnectionGainsMulticastUnderLoad(t *testing.T) {
	ask := func(s *lateSite) error {
		got, err := s.rearbitrate(mapnet.Terms{})
		if err == nil && got.Connections != 1 {
			err = fmt.Errorf("got %+v", got)
		}
		return err
	}
	refresh := func(s *lateSite) error {
		s.node.Refresh()
		return nil
	}
	keys := must(mapnet.ParseKeys([]byte(mapnet.GenerateKey())))
	for name, c := range map[string]struct {
		cfg       mapnet.Config
		top, leaf func(*lateSite) error
		quietLeaf bool
	}{
		"the caller notices":         {leaf: refresh, quietLeaf: true},
		"the called node notices":    {top: refresh, quietLeaf: true},
		"both notice":                {top: refresh, leaf: refresh},
		"the caller is told to":      {leaf: ask},
		"the called node is told to": {top: ask},
		"both are told to":           {top: ask, leaf: ask},
		"with keys":                  {cfg: mapnet.Config{Keys: keys}, top: refresh, leaf: ask},
		"with one TC already":        {cfg: mapnet.Config{Connections: 1}, leaf: ask},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			top, leaf := b.lateSite(c.cfg).listening(), b.lateSite(c.cfg)
			if !c.quietLeaf {
				leaf.listening()
			}
			conn := leaf.connect(top.site)
			verify := b.stream(leaf.site, top.site)
			if peers := leaf.status().Peers; len(peers) > 0 {
				t.Fatalf("in an island with no interface: %+v", peers)
			}
			top.usable.Store(true)
			leaf.usable.Store(true)
			var g errgroup.Group
			for s, act := range map[*lateSite]func(*lateSite) error{top: c.top, leaf: c.leaf} {
				if act != nil {
					g.Go(func() error { return act(s) })
				}
			}
			b.ok(g.Wait())
			top.awaitMulticast()
			leaf.awaitMulticast()
			verify()
			b.ok(conn.Close(b.ctx))
		})
	}
}

// chatter has a user at each site send to all the others, on two channels in turn, until
// verify is called. That checks that each message came once, whole and in its sender's order.
func (b *bench) chatter(opt mcs.SendOption, sites ...*site) (verify func()) {
	// Some messages have several MCSPDUs, and most have several packets.
	message := func(sender, n int) []byte {
		data := bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(n)), 1+n*n*97%20000)
		return append([]byte{byte(sender), 0}, data...)
	}
	var users []*mcs.User
	for _, s := range sites {
		users = append(users, must(s.attach(testChannel, testChannel+1)))
	}
	g, ctx := errgroup.WithContext(b.ctx)
	var stop atomic.Bool
	var flowing atomic.Int32
	for i, u := range users {
		g.Go(func() error {
			for n := 0; ; n++ {
				data := message(i, n)
				if stop.Load() {
					data[1] = 1
				}
				if err := u.Send(ctx, testChannel+mcs.ChannelID(n/8%2), data, opt); err != nil || data[1] == 1 {
					return err
				}
			}
		})
		g.Go(func() error {
			next := make([]int, len(users))
			for open := len(users) - 1; open > 0; {
				m, err := b.message(u)
				if err != nil {
					return err
				}
				from := int(m.Data[0])
				if from == i {
					continue
				}
				if !bytes.Equal(m.Data[2:], message(from, next[from])[2:]) {
					b.Errorf("site %d got %.4x from site %d, want message %d", i, m.Data[2:], from, next[from])
					b.cancel()
				}
				next[from]++
				if next[from] == 10 {
					flowing.Add(1)
				}
				open -= int(m.Data[1])
			}
			return nil
		})
	}
	b.until("the chatter", func() bool { return int(flowing.Load()) == len(users)*(len(users)-1) })
	return func() {
		b.Helper()
		stop.Store(true)
		b.ok(g.Wait())
	}
}

// The connection in the middle of a chain joins two islands, whose flows then cross it.
func TestTwoBusyIslandsBecomeOne(t *testing.T) {
	for name, opt := range map[string]mcs.SendOption{"plain": mcs.High, "uniform": mcs.Uniform} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			cfg := mapnet.Config{MaxPayload: 1400}
			top, lower := b.site(cfg), b.lateSite(cfg).listening()
			sibling, leaf := b.site(cfg), b.site(cfg)
			sibling.connect(top)
			lower.connect(top)
			lower.usable.Store(true) // The node has yet to notice, but a new connection does.
			leaf.connect(lower.site)
			verify := b.chatter(opt, top, sibling, lower.site, leaf)
			lower.gainInterface()
			top.awaitIslandPeers(2)
			lower.awaitIslandPeers(2)
			b.until("the top's groups at the leaf", func() bool {
				groups := leaf.status().Groups
				return len(groups) > 0 && slices.Contains(top.node.Addresses(), groups[0].Address.Addr())
			})
			verify()
		})
	}
}

// A receiver that takes nothing holds up neither the handover nor another priority.
func TestHandoverPassesAStoppedReader(t *testing.T) {
	b := newBench(t)
	top, leaf := b.site(mapnet.Config{}), b.lateSite(mapnet.Config{})
	c := leaf.connect(top)
	slow, quick, from := must(top.attach(testChannel)), must(top.attach(testChannel+1)), must(leaf.attach())
	bulk := func(n int) []byte { return append(numbered(n), make([]byte, 8000)...) }
	sent := leaf.fill(from, bulk)
	leaf.usable.Store(true)
	must(leaf.rearbitrate(mapnet.Terms{}))
	top.awaitIslandPeers(1)
	for n := range 200 {
		b.ok(from.Send(b.ctx, testChannel+1, numbered(n), mcs.High))
		b.hears(quick, numbered(n))
	}
	b.ok(from.Send(b.ctx, testChannel, bulk(sent), mcs.Low))
	for n := range sent + 1 {
		b.hears(slow, bulk(n))
	}
	b.ok(c.Close(b.ctx))
}

func TestCloseDuringAHandoverLosesNothing(t *testing.T) {
	for i := range 24 {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			b := newBench(t)
			top, leaf := b.lateSite(mapnet.Config{}).listening(), b.lateSite(mapnet.Config{})
			c := leaf.connect(top.site)
			to, from := must(top.attach(testChannel)), must(leaf.attach())
			top.usable.Store(true)
			leaf.usable.Store(true)
			// The close comes at another stage each time.
			messages := 100 + i*i
			sending := later(func() (_ any, err error) {
				for n := 0; n < messages && err == nil; n++ {
					if n == 99 {
						[]*lateSite{top, leaf}[i%2].gainInterface()
					}
					err = from.Send(b.ctx, testChannel, numbered(n), mcs.Low)
				}
				if err == nil {
					err = from.Flush(b.ctx)
				}
				if err == nil {
					err = c.Close(b.ctx)
				}
				return nil, err
			})
			for n := range messages {
				b.hears(to, numbered(n))
			}
			_, err := sending()
			b.ok(err)
			b.until("the top to forget the leaf", func() bool { return len(top.peers())+len(top.status().Peers) == 0 })
		})
	}
}

func TestCutDuringAHandoverEndsBothSides(t *testing.T) {
	for i := range 16 {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			b := newBench(t)
			top, leaf := b.site(mapnet.Config{}), b.lateSite(mapnet.Config{})
			c := leaf.connect(top)
			to, from := must(top.attach(testChannel)), must(leaf.attach())
			leaf.gainInterface()
			for n := range i { // The cut comes at another stage each time.
				b.ok(from.Send(b.ctx, testChannel, numbered(n)))
				b.hears(to, numbered(n))
			}
			over, cancel := context.WithCancel(b.ctx)
			cancel()
			_ = c.Close(over) // It may well report a loss.
			for _, s := range []*site{top, leaf.site} {
				b.until("the connection to be forgotten", func() bool { return len(s.peers())+len(s.status().Peers) == 0 })
			}
			b.until("the connection's end", func() bool { return c.Err() != nil })
		})
	}
}

func TestPeerWithoutMulticastKeepsItsTCs(t *testing.T) {
	b := newBench(t)
	top, leaf := b.site(mapnet.Config{UnicastOnly: true}), b.lateSite(mapnet.Config{})
	c := leaf.connect(top)
	verify := b.stream(leaf.site, top)
	leaf.gainInterface()
	if got := must(leaf.rearbitrate(mapnet.Terms{})); got != (mapnet.Terms{Connections: 4, Payload: 16384}) {
		t.Errorf("got %+v", got)
	}
	verify()
	b.ok(c.Close(b.ctx))
}
