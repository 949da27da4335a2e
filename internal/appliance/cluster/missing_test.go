package cluster

import (
	"strings"
	"testing"
	"time"
)

func (h *host) misses(want string) func() bool {
	return func() bool {
		var names []string
		for _, a := range h.Missing() {
			names = append(names, a.Name)
		}
		return strings.Join(names, " ") == want
	}
}

func TestAMemberIsMissedUntilItIsBackOrForgotten(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 4)
		time.Sleep(2 * maintainInterval)
		all[2].kill()
		all[3].kill()
		time.Sleep(time.Minute) // No one asks meanwhile.
		w.within(0, "both are missed", all[0].misses("gw3 gw4"))

		w.start(33, func(_ *host, c *Config) { c.Name = "gw3" })
		w.within(formLimit, "one is back at another address", all[0].misses("gw4"))
		all[0].ForgetMissing()
		w.within(0, "the other is forgotten", all[0].misses(""))

		late := w.start(5, func(_ *host, c *Config) { c.Join = append(c.Join, address(4).String()) })
		w.within(formLimit, "a newcomer misses the entry of join", late.misses("192.0.2.4"))
	})
}
