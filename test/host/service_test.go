//go:build system

package host

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const (
	// The container's dpkg knows of none of the packages whose files it has.
	install  = "dpkg --force-depends --install /root/mapgw.deb"
	mainPID  = "systemctl show mapgw --value -p MainPID"
	warnings = "journalctl -u mapgw -p warning -o cat"
)

func TestServiceUnderSystemd(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("container")
	c := boot(t, h)
	service := rig.NewGateway(t, h, "") // for its admin port

	c.run(install)
	if got := c.run("systemctl show mapgw --value -p ActiveState -p UnitFileState -p StatusText"); got != "serving\nactive\nenabled" {
		t.Fatalf("after the installation: %q", got)
	}
	awaitHealth(t, service, "")

	peer := joinTheLAN(c, site)
	stream := site.Publish(peer.Host, rig.Bulk, []*rig.Receiver{rig.StartReceiver(t, h, rig.Bulk)})
	stream.WarmUp(service)
	stream.Trickle()
	running := c.run(mainPID)
	c.reload()
	c.upgradeInVain()
	stream.Advance(100)
	stream.Finish()
	if now := c.run(mainPID); now != running {
		t.Fatalf("process %s has become %s", running, now)
	}

	c.run(install)
	if now := c.run(mainPID); now == running || now == "0" {
		t.Fatalf("after a reinstallation, process %s has become %s", running, now)
	}
	awaitHealth(t, service, "")

	c.run("systemctl kill --signal=KILL mapgw")
	c.await("systemctl show mapgw -p NRestarts -p SubState", "NRestarts=1\nSubState=running")
	c.run("systemctl stop mapgw")
	c.await("systemctl show mapgw --value -p Result -p ActiveState", "success\ninactive")
	c.await("journalctl -u mapgw -n 4", "gateway stopped")

	c.run("systemctl start mapgw && dpkg --purge mapgw")
	if _, _, err := service.Get("/healthz"); err == nil {
		t.Error("the gateway outlives its package")
	}
}

func TestTheReleasedPackageIsUpgradedUnderSystemd(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("container")
	c := boot(t, h)
	c.run("dpkg --force-depends --install /root/released.deb")
	peer := joinTheLAN(c, site)
	c.await("mapgw status", "version "+releasedVersion+"\n")
	const ownFiles = "cat /etc/mapgw/mapgw.toml /etc/mapgw/key"
	before := c.run(ownFiles)

	if said := c.run(install); strings.Contains(said, "downgrading") || strings.Contains(said, "not restarted") {
		t.Fatalf("the upgrade said:\n%s", said)
	}
	if c.run(ownFiles) != before {
		t.Error("the upgrade has changed the configuration or the key")
	}
	c.await("mapgw status", "version "+c.run("mapgw version --short")+"\n")
	c.await("mapgw status", "can survive the loss of a gateway")
	service := rig.NewGateway(t, h, "") // for its admin port
	awaitHealth(t, service, "")
	stream := site.Publish(peer.Host, rig.Bulk, []*rig.Receiver{rig.StartReceiver(t, h, rig.Bulk)})
	stream.WarmUp(service)
	stream.Finish()
}

// joinTheLAN follows the operator's guide, with the drop-in, and returns the other member.
func joinTheLAN(c *container, site *rig.Site) *rig.Gateway {
	c.run("mapgw keygen | install -m 640 -g mapgw /dev/stdin /etc/mapgw/key")
	key := rig.WriteFile(c.t, "key", c.run("cat /etc/mapgw/key"))
	peer := site.Add(site.LAN.AddHost("peer"), fmt.Sprintf("name = 'peer'\nsecurity.key_file = %q\ncluster.priority = 1", key))
	peer.Serve()
	c.run(fmt.Sprintf(`
		sed -i -E 's/^#(key_file|\[cluster|interface|\[host|route|querier)/\1/; s/^#join.*/join = ["%s"]/' /etc/mapgw/mapgw.toml
		install -D -m 644 /usr/share/mapgw/host.conf /etc/systemd/system/mapgw.service.d/host.conf
		systemctl daemon-reload && systemctl restart mapgw`, peer.IPv4))
	c.await("mapgw status", "healthy, up")
	c.await("mapgw status", "below peer")
	return peer
}

// reload tries a sound file and a faulty one, and looks for the reason in the journal.
func (c *container) reload() {
	c.run(`echo '[[domain]]' >>/etc/mapgw/mapgw.toml && echo 'name = "added"' >>/etc/mapgw/mapgw.toml && systemctl reload mapgw`)
	c.await("mapgw status", "domain added")
	if _, err := c.try(`echo 'colour = 1' >>/etc/mapgw/mapgw.toml && systemctl reload mapgw`); err == nil {
		c.t.Error("a faulty file was reloaded")
	}
	c.await(warnings, "colour: unknown key")
	c.run(`sed -i /colour/d /etc/mapgw/mapgw.toml && ! mapgw pub --channel 7 --connect t123://127.0.0.1/nowhere </dev/null`)
	c.await(warnings, `level=WARN msg="call refused"`)
	if got := c.run(warnings); strings.Contains(got, "level=INFO") {
		c.t.Errorf("among the warnings:\n%s", got)
	}
}

// upgradeInVain spoils the key in ways that root does not notice. The service could not start again.
func (c *container) upgradeInVain() {
	for _, way := range []struct{ spoil, mend, checkSays string }{
		{"chmod 600 /etc/mapgw/key", "chmod 640 /etc/mapgw/key", "the service cannot read /etc/mapgw/key"},
		// The unit has a /tmp of its own.
		{"mv /etc/mapgw/key /tmp && ln -s /tmp/key /etc/mapgw", "rm /etc/mapgw/key && mv /tmp/key /etc/mapgw", ""},
	} {
		c.run(way.spoil)
		if said := c.run(install); !strings.Contains(said, "mapgw: not restarted") {
			c.t.Fatalf("after %s, the upgrade said:\n%s", way.spoil, said)
		}
		if said := c.run("mapgw check --config /etc/mapgw/mapgw.toml"); !strings.Contains(said, way.checkSays) {
			c.t.Errorf("after %s, check said:\n%s", way.spoil, said)
		}
		c.run(way.mend)
	}
}
