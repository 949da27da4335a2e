package admin

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/appliance/cluster"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/netcfg"
)

func expectOnly(t *testing.T, name string, s *Status, severity netcfg.Severity, want ...string) {
	t.Helper()
	s.Derive()
	got := s.Findings.Summaries(severity)
	if len(got) != len(want) || len(got) != len(s.Findings) {
		t.Errorf("%s: got %+v, want %q", name, s.Findings, want)
		return
	}
	for i := range want {
		if !strings.Contains(got[i], want[i]) || s.Findings[i].Fix == "" {
			t.Errorf("%s: got %+v, want %q", name, s.Findings[i], want[i])
		}
	}
}

func TestMisspeltDomainsAreToldFromSeparateOnes(t *testing.T) {
	// Members are parted by spaces, and their domains by commas. A ! marks an outside uplink.
	for members, want := range map[string][]string{
		"ops":                      nil,
		"ops ops":                  nil,
		"ops,studio ops,lobby":     nil,
		"ops ops sales sales":      nil,
		"ops ops !sales":           nil,
		"ops ops default":          {"only c hosts domain default, while other members host ops"},
		"ops opps":                 {"only a hosts domain ops", "only b hosts domain opps"},
		"ops,lab ops,lab Opps,lab": {"only c hosts domain Opps, while other members host ops"},
	} {
		var s Status
		for i, domains := range strings.Fields(members) {
			m := Member{Name: string(rune('a' + i))}
			for domain := range strings.SplitSeq(domains, ",") {
				name, outside := strings.CutPrefix(domain, "!")
				m.Positions = append(m.Positions, DomainPosition{name, Position{Outside: outside}})
			}
			s.Cluster = append(s.Cluster, m)
		}
		expectOnly(t, members, &s, netcfg.Warning, want...)
	}
}

// sound is the sample with nothing wrong.
func sound() (*Status, *Domain) {
	s := sample()
	s.Local = Local{Multicast: true, Sends: true, Subnets: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}}
	s.Domains[0].Dropped = nil
	return &s, &s.Domains[0]
}

func TestMulticastThatDoesNotWorkIsAWarning(t *testing.T) {
	comes := func(reason string) func(*Domain) {
		return func(d *Domain) {
			d.Flows[0].Path = mapnet.Unicast
			d.Flows[0].Reason = reason
		}
	}
	unheard := func(d *Domain) {
		d.Flows[0] = mapnet.FlowStatus{Channel: 7, Sender: 1001, Path: mapnet.Local, To: d.Flows[0].To[1:]}
	}
	for _, c := range []struct {
		spoil     func(*Domain)
		want      string
		offLANToo bool
	}{
		{comes("multicast has stopped arriving"), "channel 7 comes by unicast: multicast has stopped", true},
		{comes("multicast is not proven"), "not proven", false},
		{unheard, "no neighbour takes this gateway's multicast", false},
		{func(d *Domain) { d.Peers = nil }, "no MAP connection has agreed on multicast", false},
		{func(d *Domain) {
			unheard(d)
			d.Groups = nil
			d.Flows[0].Reason = "no multicast on eth0"
		}, "channel 7 gets no group: no multicast on eth0", false},
	} {
		s, d := sound()
		expectOnly(t, "sound", s, netcfg.Warning)
		c.spoil(d)
		expectOnly(t, "on the LAN", s, netcfg.Warning, c.want)
		s.Local.Subnets = nil
		s.Derive()
		if warned := len(s.Findings) > 0; warned != c.offLANToo {
			t.Errorf("%s, behind a router: %+v", c.want, s.Findings)
		}
	}
}

func TestUnicastThatIsMeantIsNoWarning(t *testing.T) {
	for name, mean := range map[string]func(*Status, *Domain){
		"turned off":           func(s *Status, _ *Domain) { s.Local.Multicast = false },
		"always by proxy":      func(s *Status, _ *Domain) { s.Local.Sends = false },
		"no group":             func(_ *Status, d *Domain) { d.Groups = nil },
		"disabled group":       func(_ *Status, d *Domain) { d.Groups[0].Disabled = true },
		"uniform data goes up": func(_ *Status, d *Domain) { d.Flows[0].Uniform = true },
	} {
		s, d := sound()
		d.Flows[0] = mapnet.FlowStatus{Channel: 7, Sender: 1001, Path: mapnet.Local, To: d.Flows[0].To[1:]}
		mean(s, d)
		expectOnly(t, name, s, netcfg.Warning)
	}
}

func TestADomainThatIsFullAtItsTopIsFullEverywhere(t *testing.T) {
	top, d := sound()
	d.Parameters.MaxUsers = d.Users
	below, _ := sound()
	below.Cluster[0].Summary = NewServer(configFor(top)).Summary(t.Context())
	expectOnly(t, "below the top", below, netcfg.Fault, "domain ops takes no more users: it is at max_users = 3")
}

func TestBeaconsThatDoNotPassOnASubnetAreAWarning(t *testing.T) {
	for silence, want := range map[cluster.Silence]string{
		{From: true}:           "this gateway hears no multicast from gw3,",
		{To: true}:             "this gateway's multicast does not reach gw3,",
		{From: true, To: true}: "no multicast passes between this gateway and gw3,",
	} {
		s, _ := sound()
		s.Local.Gossip = netip.MustParseAddr("192.0.2.2")
		s.Local.Subnets = append(s.Local.Subnets, netip.MustParsePrefix("198.51.100.0/24"))
		s.Cluster[2].Silence = silence
		s.Cluster[2].Gossip = netip.MustParseAddr("192.0.2.3")
		expectOnly(t, "on the subnet", s, netcfg.Warning, want)
		s.Cluster[2].Gossip = netip.MustParseAddr("198.51.100.3")
		expectOnly(t, "on another interface's subnet", s, netcfg.Warning)
	}
}
