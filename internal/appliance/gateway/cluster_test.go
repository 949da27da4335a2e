package gateway

import (
	"fmt"
	"testing"

	mapnet "github.com/mapgw/mapgw/map"
)

// tops counts the gateways that are the top of their i'th domain, or still merging it.
func tops(t *testing.T, i int, gateways ...*Gateway) (n int) {
	for _, g := range gateways {
		s, err := g.Status(patient(t))
		must(t, err)
		if d := s.Domains[i]; d.Top || d.Merging {
			n++
		}
	}
	return n
}

func TestReloadJoinsAClusterAndAddsADomainToIt(t *testing.T) {
	file := newKeyFile(t, mapnet.GenerateKey())
	text := func(name, join string) string {
		return fmt.Sprintf("name = %q\n%s%scluster = {port = 0, join = [%s]}\n%s", name, freePorts, file.setting(), join, ops)
	}
	a, b := start(t, text("a", "")), start(t, text("b", ""))
	gossip := a.cluster.Load().Address()
	if !gossip.Addr().IsLoopback() {
		t.Fatalf("a gateway on loopback gossips on %v", gossip)
	}
	atA, atB := dial(t, a, ""), dial(t, b, "")

	// The join list and the keys change at once: gossip that kept the old key would not meet.
	file.write(t, mapnet.GenerateKey())
	join := fmt.Sprintf("%q", gossip)
	must(t, reload(a, text("a", "")))
	must(t, reload(b, text("b", join)))
	c := start(t, text("c", join))
	eventually(t, "one top", func() bool { return tops(t, 0, a, b, c) == 1 })
	exchange(t, atA, atB)
	eventually(t, "three members", func() bool {
		s, err := a.Status(patient(t))
		return err == nil && len(s.Members) == 3
	})

	must(t, reload(a, text("a", "")+sales))
	must(t, reload(b, text("b", join)+sales))
	eventually(t, "one top of the new domain", func() bool { return tops(t, 1, a, b) == 1 })
	exchange(t, dial(t, a, "sales"), dial(t, b, "sales"))
}
