package secure

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestAWrongOrMissingKeyIsNamedAtBothEnds(t *testing.T) {
	t.Parallel()
	right, wrong := rig.WriteFile(t, "key", keygen(t)), rig.WriteFile(t, "key", keygen(t))
	site := rig.NewSite(t, nil)
	keyed := site.Join(site.LAN.AddHost("keyed"), rig.Config{Security: keyFileLine(right)})
	open := site.Join(site.LAN.AddHost("open"), rig.Config{})
	caller := site.LAN.AddHost("caller")
	for _, c := range []struct {
		called                 *rig.Gateway
		flag                   string
		callerSays, calledSays string
	}{
		{keyed, "--key-file=" + wrong, "different key", "different key"},
		{keyed, "--insecure", "same key file", "the caller has none"},
		{open, "--key-file=" + right, "the peer has none", "same key file"},
	} {
		p := caller.Start(rig.Command(t, "sub", "--channel=7", fmt.Sprint("--connect=map://", c.called.IPv4), c.flag))
		if exit, failed := errors.AsType[*exec.ExitError](p.Wait()); !failed || exit.ExitCode() != 1 || !strings.Contains(p.Log(), c.callerSays) {
			t.Errorf("%s to %s: %v, and it said %q", c.flag, c.called.Name, p.Wait(), p.Log())
		}
		c.called.Process.AwaitLog(c.calledSays)
	}
	rig.Subscribe(t, caller, nil, "--channel=7", fmt.Sprint("--connect=map://", keyed.IPv4), "--key-file="+right)
}

func TestAClusterChangesItsKeyInMidStream(t *testing.T) {
	t.Parallel()
	old, fresh := keygen(t), keygen(t)
	site, keyFiles := keyedCluster(t, 3, old, false)
	s := site.Stream(2, rig.Bulk)
	s.WarmUp(site.Except(2)...)
	before := rejected(t, site.Gateways[1])
	for round, text := range []string{old + fresh, fresh + old, fresh} {
		for i, g := range site.Gateways {
			rig.Must(t, os.WriteFile(keyFiles[i], []byte(text), 0o600))
			g.Signal(syscall.SIGHUP)
			lab.Eventually(t, g.Name+" has reloaded", func() bool { return strings.Count(g.Process.Log(), "configuration reloaded") > round })
			s.Advance(100)
		}
	}
	s.ExpectPath(rig.Multicast, site.Except(2)...)
	if after := rejected(t, site.Gateways[1]); after != before {
		t.Errorf("rejected datagrams went from %+v to %+v", before, after)
	}

	newcomer := joinCluster(site, rig.WriteFile(t, "key", fresh), false)
	for _, g := range site.Gateways {
		g.Await("knows all four", func(st rig.Status) bool { return len(st.Members) == 4 })
	}
	_, err := newcomer.Run("sub", "--channel=7", "--count=1", fmt.Sprint("--connect=map://", site.Gateways[0].IPv4), "--key-file="+rig.WriteFile(t, "key", old))
	if err == nil || !strings.Contains(err.Error(), "different key") {
		t.Errorf("a call with the old key: %v", err)
	}
	s.Finish()
}
