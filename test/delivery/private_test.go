package delivery

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

// newSiteWithKey returns a site whose gateways share a key, if keyed is set.
func newSiteWithKey(t *testing.T, shape rig.Shape, keyed bool) *rig.Site {
	t.Helper()
	if !keyed {
		return rig.NewSite(t, shape)
	}
	return rig.NewSiteWith(t, shape, rig.Config{Security: newKey(t)})
}

// newKey writes a key file, and returns the setting that names it.
func newKey(t *testing.T) string {
	t.Helper()
	key, err := rig.Command(t, "keygen").Output()
	rig.Must(t, err)
	return fmt.Sprintf("key_file = %q", rig.WriteFile(t, "key", string(key)))
}

func TestAPrivateChannelIsMulticastOnlyWithAKey(t *testing.T) {
	for _, keyed := range []bool{false, true} {
		t.Run(fmt.Sprint("key=", keyed), func(t *testing.T) {
			t.Parallel()
			site := newSiteWithKey(t, star, keyed)
			manager := attachUser(t, site.Gateways[top])
			private, err := manager.Convene(manager.ctx)
			rig.Must(t, err)
			gateways, outsider := site.Gateways[1:lastLeaf], site.Gateways[lastLeaf]
			var members []labUser
			for _, g := range gateways {
				u := attachUser(t, g)
				rig.Must(t, manager.Admit(manager.ctx, private, u.ID()))
				nextEvent[*mcs.Admitted](u)
				rig.Must(t, u.Join(u.ctx, private))
				members = append(members, u)
			}
			if keyed {
				manager.reachMulticast(private, members, gateways)
			}

			const messages = 100
			text := strings.Repeat("x", 32*rig.KiB)
			before := site.LAN.Sent()
			for range messages {
				manager.say(private, text)
				for _, u := range members {
					u.expect(text)
				}
			}
			copies := float64(site.LAN.Sent()-before) / float64(messages*len(text))
			t.Logf("%.2f copies for %d gateways", copies, len(gateways))
			if keyed && copies > rig.CostLimit {
				t.Errorf("%.2f copies crossed the LAN", copies)
			}
			if !keyed {
				site.Gateways[top].Await("has no group", func(st rig.Status) bool { return len(st.Domains[0].Groups) == 0 })
				if copies < float64(len(gateways)) {
					t.Errorf("only %.2f copies crossed the LAN, so some were multicast", copies)
				}
			}
			if path := outsider.Path(int(private)); path != "" {
				t.Errorf("a gateway with no member gets the channel by %s", path)
			}
		})
	}
}
