package netcfg

import (
	"net/netip"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func TestTheTapHearsOlderHostsJoin(t *testing.T) {
	for _, c := range []struct {
		group, sysctl, value string
		want                 version
	}{
		{"239.1.2.3", "net.ipv4.conf.eth0.force_igmp_version", "1", igmpV1},
		{"239.1.2.3", "net.ipv4.conf.eth0.force_igmp_version", "2", igmpV2},
		{"ff15::123", "net.ipv6.conf.eth0.force_mld_version", "1", igmpV2},
	} {
		group := netip.MustParseAddr(c.group)
		check := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatalf("%s: %v", c.want.name(group.Is6()), err)
			}
		}
		lan := lab.New(t)
		h, member := lan.AddHost("querier"), lan.AddHost("member")
		member.SetSysctl(c.sysctl, c.value)
		var tap *groupTap
		var err error
		h.Do(func() { tap, err = openGroupTap(h.Interface("eth0"), group.Is6()) })
		check(err)
		t.Cleanup(tap.close)
		check(tap.file.SetReadDeadline(time.Now().Add(lab.Patience)))
		member.Do(func() {
			membership, err := pin(member.Interface("eth0"), group)
			check(err)
			t.Cleanup(func() { check(membership.Close()) })
		})
		var got report
		for got.group != group {
			m, err := tap.receive()
			check(err)
			got = parseReports(m.body, group.Is6())[0]
		}
		if got.version != c.want || got.kind != isExclude {
			t.Errorf("got %+v, want a join of version %d", got, c.want)
		}
	}
}
