package labtest

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/lab"
)

// channel is the static channel that every stream uses.
const channel = 7

// A shape gives each gateway's parent. The first gateway is the top.
type shape []int

var (
	star = shape{-1, 0, 0, 0, 0}
	// The longest branch is 0, 1, 3, 4, and 2 also hangs from 1.
	tree = shape{-1, 0, 1, 1, 3}
)

// Gateways that have the same role in both shapes, and one that relays in the tree.
const top, interior, leaf, lastLeaf = 0, 1, 2, 4

// A path is how a flow arrives at a gateway.
type path string

const unicast, multicast path = "unicast", "multicast"

// A site is a LAN of gateways that serve one domain.
type site struct {
	t        testing.TB
	lan      *lab.LAN
	gateways []*gateway
}

type gateway struct {
	*lab.Host
	t       testing.TB
	process *lab.Process
	depth   int
}

type status struct {
	Domains []struct {
		Top   bool
		Flows []struct {
			Channel int
			Path    path
		}
	}
}

func newSite(t testing.TB, parents shape) *site { return newSiteOver(t, parents, false) }

func newSiteOver(t testing.TB, parents shape, ipv6 bool) *site {
	t.Helper()
	s := &site{t: t, lan: lab.New(t)}
	for i, parent := range parents {
		g := &gateway{Host: s.lan.AddHost(fmt.Sprint("gw", i)), t: t}
		groups, uplink := "239.192.0.0/16", ""
		if ipv6 {
			groups = "ff15::/96"
		}
		if parent >= 0 {
			p := s.gateways[parent]
			g.depth, uplink = p.depth+1, fmt.Sprintf(`uplink = "map://%s"`, p.IPv4)
			if ipv6 {
				uplink = fmt.Sprintf(`uplink = "map://[%s]"`, p.IPv6)
			}
		}
		g.serve(fmt.Sprintf(configuration, g.Name, groups, uplink))
		lab.Eventually(t, g.Name+" has its place in the domain", func() bool {
			g.mustRun()
			st, err := g.status()
			return err == nil && st.Domains[0].Top == (parent < 0)
		})
		s.gateways = append(s.gateways, g)
	}
	return s
}

const configuration = `name = %q

[listen]
t123 = ":1503"
map = ":1504"

[multicast]
interface = "eth0"
groups = %q

[security]
insecure = true

[[domain]]
name = "ops"
%s
`

func writeConfiguration(t testing.TB, text string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "gw.toml")
	must(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

func (g *gateway) serve(config string) {
	g.t.Helper()
	g.process = g.Start(mapgw(g.t, "serve", "--config", writeConfiguration(g.t, config)))
	g.t.Cleanup(func() {
		if g.process.Exited() {
			g.t.Errorf("%s ended by itself", g.Name)
		}
	})
}

// explainFailure logs every gateway's status if the test has failed.
func (s *site) explainFailure() {
	if !s.t.Failed() {
		return
	}
	for _, g := range s.gateways {
		out, err := g.Output(mapgw(s.t, "status", "--json"))
		s.t.Logf("status of %s (error: %v): %s", g.Name, err, strings.Join(strings.Fields(string(out)), " "))
	}
}

func (g *gateway) mustRun() {
	g.t.Helper()
	if g.process.Exited() {
		g.t.Fatalf("%s is not running", g.Name)
	}
}

func (g *gateway) status() (status, error) {
	var st status
	out, err := g.Output(mapgw(g.t, "status", "--json"))
	if err == nil {
		err = json.Unmarshal(out, &st)
	}
	if err == nil && len(st.Domains) != 1 {
		err = fmt.Errorf("%s has %d domains, want 1", g.Name, len(st.Domains))
	}
	return st, err
}

// path is how the stream reaches g from another node, or "" if it does not.
// Uniform data may also pass through on its way up, which multicast outranks.
func (g *gateway) path() path {
	g.t.Helper()
	st, err := g.status()
	must(g.t, err)
	var p path
	for _, f := range st.Domains[0].Flows {
		if f.Channel == channel && (f.Path == multicast || f.Path == unicast && p == "") {
			p = f.Path
		}
	}
	return p
}

// except returns the gateways other than those with the given numbers.
func (s *site) except(numbers ...int) []*gateway {
	var rest []*gateway
	for i, g := range s.gateways {
		if !slices.Contains(numbers, i) {
			rest = append(rest, g)
		}
	}
	return rest
}
