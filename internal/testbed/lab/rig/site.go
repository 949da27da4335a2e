package rig

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

// Channel is the static channel of a stream that names no other.
const Channel = 7

// Config is the usual configuration: one domain, "ops", on every address.
type Config struct {
	Name   string
	Uplink string
	// IPv6 makes ff15::/96 the default pool, and a site's uplinks IPv6.
	IPv6   bool
	Groups string
	// Interface is the line that chooses interfaces, by default for eth0.
	Interface string
	// Security is the body of its table, by default insecure = true.
	Security string
	// Multicast and Domain are further lines for their tables. The domain's
	// table comes last, so other tables may follow in Domain.
	Multicast, Domain string
}

// String gives the text of the file.
func (c Config) String() string {
	groups := "239.192.0.0/16"
	if c.IPv6 {
		groups = "ff15::/96"
	}
	uplink := ""
	if c.Uplink != "" {
		uplink = fmt.Sprintf("uplink = %q", c.Uplink)
	}
	return fmt.Sprintf(`name = %q

[listen]
t123 = ":1503"
map = ":1504"

[multicast]
%s
groups = %q
%s

[security]
%s

[[domain]]
name = "ops"
%s
%s
`, c.Name, cmp.Or(c.Interface, `interface = "eth0"`), cmp.Or(c.Groups, groups), c.Multicast,
		cmp.Or(c.Security, "insecure = true"), uplink, c.Domain)
}

// A Shape gives each gateway's parent, or -1 for the top. Parents come first.
type Shape []int

// A Site is a LAN with gateways.
type Site struct {
	LAN      *lab.LAN
	Gateways []*Gateway

	t testing.TB
}

// NewSite starts a tree of gateways, gw0 and up, joined by map:// uplinks.
// With no shape the LAN is empty.
func NewSite(t testing.TB, parents Shape) *Site {
	t.Helper()
	return NewSiteWith(t, parents, Config{})
}

// NewSiteWith is [NewSite] with settings for all the gateways.
func NewSiteWith(t testing.TB, parents Shape, c Config) *Site {
	t.Helper()
	s := &Site{t: t, LAN: lab.New(t)}
	for i, parent := range parents {
		c := c
		depth := 0
		if parent >= 0 {
			p := s.Gateways[parent]
			depth = p.Depth + 1
			c.Uplink = fmt.Sprint("map://", p.IPv4)
			if c.IPv6 {
				c.Uplink = fmt.Sprintf("map://[%s]", p.IPv6)
			}
		}
		s.Join(s.LAN.AddHost(fmt.Sprint("gw", i)), c).Depth = depth
	}
	return s
}

// Add makes a gateway of the site from any configuration, and starts nothing.
func (s *Site) Add(h *lab.Host, config string) *Gateway {
	s.t.Helper()
	g := NewGateway(s.t, h, config)
	s.Gateways = append(s.Gateways, g)
	return g
}

// Join starts a gateway named after its host, and waits until it is below its
// uplink, or the top if it has none.
func (s *Site) Join(h *lab.Host, c Config) *Gateway {
	s.t.Helper()
	return s.JoinWith(UnderTest, h, c)
}

// JoinWith is [Site.Join] with the given program.
func (s *Site) JoinWith(p Program, h *lab.Host, c Config) *Gateway {
	s.t.Helper()
	c.Name = cmp.Or(c.Name, h.Name)
	g := s.Add(h, c.String())
	g.Program = p
	g.Launch()
	g.AwaitTop(c.Uplink == "")
	return g
}

// Except returns the gateways other than those with the given numbers.
func (s *Site) Except(numbers ...int) []*Gateway {
	var rest []*Gateway
	for i, g := range s.Gateways {
		if !slices.Contains(numbers, i) {
			rest = append(rest, g)
		}
	}
	return rest
}

// ExplainFailure logs every gateway's status if the test has failed.
func (s *Site) ExplainFailure() {
	if !s.t.Failed() {
		return
	}
	for _, g := range s.Gateways {
		out, err := g.Run("status", "--json", "--admin", g.Admin.String())
		s.t.Logf("status of %s (error: %v): %s", g.Name, err, strings.Join(strings.Fields(string(out)), " "))
	}
}
