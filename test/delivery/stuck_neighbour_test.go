package delivery

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The stuck node is a client in the island, below a gateway that is not the sender's. Its
// own stall timeout is longer than the gateways', so only they can end the wait.
func TestOnlyAStuckNodeOfAnIslandIsDropped(t *testing.T) {
	for name, frozen := range map[string]bool{"keeps alive and never acknowledges": false, "frozen": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSiteWith(t, rig.Shape{-1, 0, 0}, rig.Config{Domain: "[limits]\nstall_timeout = \"3s\""})
			parent, h := site.Gateways[1], site.LAN.AddHost("stuck")
			unread, output, err := os.Pipe()
			rig.Must(t, err)
			t.Cleanup(func() { _, _ = unread.Close(), output.Close() })
			stuck := rig.Subscribe(t, h, output, "--channel", fmt.Sprint(rig.Channel), "--insecure", "--connect", fmt.Sprint("map://", parent.IPv4))
			if frozen {
				stuck.Signal(syscall.SIGSTOP)
			}

			s := site.Stream(2, rig.Bulk)
			s.Send(20_000)
			s.Finish()
			lab.Eventually(t, "the parent names the stuck node", func() bool {
				for line := range strings.Lines(parent.Process.Log()) {
					if strings.Contains(line, h.IPv4.String()) && strings.Contains(line, "level=WARN msg=disconnected") {
						return true
					}
				}
				return false
			})
			for _, g := range site.Except(1) {
				if log := g.Process.Log(); strings.Contains(log, "level=WARN") {
					t.Errorf("%s has blamed someone:\n%s", g.Name, log)
				}
			}
		})
	}
}
