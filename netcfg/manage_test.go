package netcfg_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/netcfg"
)

// A manager works in the namespace of the process, which is the lab's own. So
// these tests share their links' names, and run one at a time.

const (
	untouched = "flags=[] routes=[] groups=[]"
	managed   = "flags=[up multicast] routes=[239.192.0.0/16 ff15::/96] groups=[239.1.2.3 ff15::7]"
)

// addBareLink makes m0, down and with multicast off.
func addBareLink(t *testing.T) {
	t.Helper()
	if !lab.Inside() {
		t.Fatal("not in the lab")
	}
	addVeth(t, "new0", "m1")
	l := link(t, "new0")
	must(t, netlink.LinkSetMulticastOff(l))
	must(t, netlink.LinkSetName(l, "m0"))
	t.Cleanup(func() { _ = netlink.LinkDel(l) })
}

func fullPlan(t *testing.T) netcfg.Plan {
	return netcfg.Plan{
		Interface: "m0", LinkUp: true, Routes: []netip.Prefix{pool4, pool6},
		Join:      []netip.Addr{netip.MustParseAddr("239.1.2.3"), netip.MustParseAddr("ff15::7")},
		StateFile: filepath.Join(t.TempDir(), "run", "host.json"),
	}
}

func manage(t *testing.T, p netcfg.Plan) *netcfg.Manager {
	t.Helper()
	m, err := netcfg.Manage(p)
	must(t, err)
	return m
}

func state(t *testing.T) string {
	t.Helper()
	ifi, err := net.InterfaceByName("m0")
	must(t, err)
	var flags, routes, groups []string
	for _, f := range []net.Flags{net.FlagUp, net.FlagMulticast} {
		if ifi.Flags&f != 0 {
			flags = append(flags, f.String())
		}
	}
	list, _ := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{LinkIndex: ifi.Index}, netlink.RT_FILTER_OIF|netlink.RT_FILTER_TABLE)
	for _, r := range list {
		if r.Protocol != unix.RTPROT_KERNEL {
			routes = append(routes, r.Dst.String())
		}
	}
	joined, err := ifi.MulticastAddrs()
	must(t, err)
	for _, g := range joined {
		if strings.HasPrefix(g.String(), "239.") || strings.HasPrefix(g.String(), "ff15:") {
			groups = append(groups, g.String())
		}
	}
	return fmt.Sprintf("flags=%v routes=%v groups=%v", flags, routes, groups)
}

func await(t *testing.T, want string) {
	t.Helper()
	lab.Eventually(t, want, func() bool { return state(t) == want })
}

func expectNoFile(t *testing.T, path string) {
	t.Helper()
	if b, err := os.ReadFile(path); !os.IsNotExist(err) {
		t.Errorf("the state file is left: %s, %v", b, err)
	}
}

func TestManageFollowsTheLinkAndUndoes(t *testing.T) {
	plan := fullPlan(t)
	m := manage(t, plan)
	if p := m.Problems(); len(p) != 1 || !strings.Contains(p[0], `no interface "m0"`) {
		t.Errorf("problems: %q", p)
	}
	addBareLink(t)
	await(t, managed)

	must(t, netlink.LinkSetDown(link(t, "m0")))
	lab.Eventually(t, "a link that was set down is a problem", func() bool { return len(m.Problems()) > 0 })
	if link(t, "m0").Attrs().Flags&net.FlagUp != 0 {
		t.Error("the manager fought the operator")
	}
	must(t, netlink.LinkSetUp(link(t, "m0")))
	await(t, managed)

	must(t, netlink.LinkDel(link(t, "m0")))
	addBareLink(t)
	await(t, managed)
	lab.Eventually(t, "no problem is left", func() bool { return len(m.Problems()) == 0 })

	must(t, m.Close())
	await(t, untouched)
	expectNoFile(t, plan.StateFile)
	must(t, m.Close())
}

func TestManageUndoesNothingWhenTheKernelDoesNotAnswer(t *testing.T) {
	addBareLink(t)
	m := manage(t, fullPlan(t))
	await(t, managed)
	m.Blind(unix.EMFILE)
	addAddress(t, "m0", "198.18.7.1/24")
	lab.Eventually(t, "that is a problem", func() bool { return slices.Contains(m.Problems(), unix.EMFILE.Error()) })
	if got := state(t); got != managed {
		t.Errorf("got %s", got)
	}
	m.Blind(nil)
	lab.Eventually(t, "the problem ends", func() bool { return len(m.Problems()) == 0 })
	must(t, m.Close())
}

func TestManageLeavesWhatWasThere(t *testing.T) {
	addBareLink(t)
	l := link(t, "m0")
	must(t, netlink.LinkSetUp(l))
	_, dst, _ := net.ParseCIDR(pool4.String())
	must(t, netlink.RouteAdd(&netlink.Route{LinkIndex: l.Attrs().Index, Dst: dst, Scope: netlink.SCOPE_LINK}))
	before := state(t)
	m := manage(t, fullPlan(t))
	await(t, managed)
	must(t, m.Close())
	await(t, before)
}

func TestManageKeepsToTheLinksIPVersion(t *testing.T) {
	addBareLink(t)
	plan := fullPlan(t)
	plan.Join = nil
	plan.OneVersion = true
	m := manage(t, plan)
	await(t, "flags=[up multicast] routes=[239.192.0.0/16] groups=[]")
	addAddress(t, "m0", "2001:db8:7::1/64")
	await(t, "flags=[up multicast] routes=[ff15::/96] groups=[]")
	addAddress(t, "m0", "198.18.7.1/24")
	await(t, "flags=[up multicast] routes=[239.192.0.0/16] groups=[]")
	must(t, m.Close())
	await(t, untouched)
}

func TestManageAfterACrash(t *testing.T) {
	addBareLink(t)
	plan := fullPlan(t)
	crash := func() {
		m := manage(t, plan)
		await(t, managed)
		must(t, m.Crash())
	}

	// The same plan adopts the changes. A bounce would take this address away.
	crash()
	addAddress(t, "m0", "2001:db8:7::1/64")
	m := manage(t, plan)
	await(t, managed)
	if _, err := netcfg.ByAddress(netip.MustParseAddr("2001:db8:7::1")); err != nil {
		t.Error(err)
	}
	must(t, m.Close())
	await(t, untouched)

	crash()
	m = manage(t, netcfg.Plan{StateFile: plan.StateFile})
	if got := state(t); got != untouched {
		t.Errorf("after a start with an empty plan: %s", got)
	}
	must(t, m.Close())
	expectNoFile(t, plan.StateFile)

	// A link that was made anew meanwhile is not the one that was changed.
	crash()
	must(t, netlink.LinkDel(link(t, "m0")))
	addBareLink(t)
	must(t, netlink.LinkSetUp(link(t, "m0")))
	must(t, manage(t, netcfg.Plan{StateFile: plan.StateFile}).Close())
	await(t, "flags=[up] routes=[] groups=[]")

	// Nor is one with the same index after a reboot.
	stale := fmt.Sprintf(`{"version":1,"network":"another","interface_index":%d,"set_up":true}`, link(t, "m0").Attrs().Index)
	must(t, os.WriteFile(plan.StateFile, []byte(stale), 0o600))
	must(t, manage(t, netcfg.Plan{StateFile: plan.StateFile}).Close())
	await(t, "flags=[up] routes=[] groups=[]")
}

func TestManageSparesARunningOwner(t *testing.T) {
	addBareLink(t)
	plan := fullPlan(t)
	m := manage(t, plan)
	await(t, managed)
	if _, err := netcfg.Manage(plan); err == nil || !strings.Contains(err.Error(), "another running process") {
		t.Errorf("got %v", err)
	}
	must(t, manage(t, netcfg.Plan{StateFile: plan.StateFile}).Close())
	if got := state(t); got != managed {
		t.Errorf("got %s", got)
	}
	must(t, m.Close())
}

func TestManageRefusesWhatIsWrong(t *testing.T) {
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "state")
		must(t, os.WriteFile(path, []byte(text), 0o600))
		t.Cleanup(func() {
			if b, _ := os.ReadFile(path); string(b) != text {
				t.Errorf("%q became %q", text, b)
			}
		})
		return path
	}
	for want, plan := range map[string]netcfg.Plan{
		"no interface":            {Querier4: true},
		"no state file":           {Interface: "m0", LinkUp: true},
		"from 1s to 1h":           {QueryInterval: time.Millisecond},
		"not a multicast address": {Interface: "m0", Join: []netip.Addr{netip.MustParseAddr("192.0.2.1")}},
		"not for a multicast":     {Interface: "m0", StateFile: file(""), Routes: []netip.Prefix{netip.MustParsePrefix("239.0.0.0/1")}},
		"it has version 2":        {Interface: "m0", LinkUp: true, StateFile: file(`{"version":2}`)},
		"not a state file":        {Interface: "m0", LinkUp: true, StateFile: file("name = 1")},
	} {
		if _, err := netcfg.Manage(plan); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestQueriesReachANeighbour(t *testing.T) {
	addBareLink(t)
	h := lab.New(t).AddHost("neighbour")
	must(t, netlink.LinkSetNsFd(link(t, "m1"), h.Namespace()))
	h.Do(func() {
		addAddress(t, "m1", "198.18.7.2/24")
		must(t, netlink.LinkSetUp(link(t, "m1")))
	})
	must(t, os.WriteFile("/proc/sys/net/ipv6/conf/m0/accept_dad", []byte("0"), 0))
	addAddress(t, "m0", "198.18.7.1/24")
	m := manage(t, netcfg.Plan{
		Interface: "m0", LinkUp: true, Querier4: true, Querier6: true, QueryInterval: time.Second,
		StateFile: filepath.Join(t.TempDir(), "state"),
	})
	defer func() { must(t, m.Close()) }()
	for _, ipv6 := range []bool{false, true} {
		ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
		defer cancel()
		var from netip.Addr
		var err error
		h.Do(func() { from, err = netcfg.AwaitQuery(ctx, h.Interface("m1"), ipv6) })
		must(t, err)
		if ifi, err := netcfg.ByAddress(from); err != nil || ifi.Name != "m0" || from.Is6() != ipv6 {
			t.Errorf("a query came from %s: %v", from, err)
		}
	}
	lab.Eventually(t, "both queriers are active", func() bool {
		return slices.Equal(m.Queriers(), []netcfg.QuerierStatus{{Active: true}, {IPv6: true, Active: true}})
	})
}
