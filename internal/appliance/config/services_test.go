package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestServiceFaultsHaveTheirLine(t *testing.T) {
	const relay = "[[relay]]\nchannel = 30\n"
	for text, want := range map[string]string{
		"[view]\nchannel = 1":                                       "gw.toml:1: view: start each with [[view]]",
		"[[view]]\nlisten = ':5900'":                                "gw.toml:1: view: it needs a channel",
		"[[view]]\nchannel = 1\nlisten = '5900'":                    `gw.toml:1: view: listen: "5900" is not HOST:PORT`,
		"[[view]]\nchannel = 1\nlisten = ':1503'":                   `gw.toml:3: view.listen: ":1503" takes the same port as listen.t123`,
		"[[view]]\nchannel = 1\npassword_file = ''":                 "gw.toml:3: view.password_file: it names no file",
		"[[view]]\nchannel = 1\ndomain = 'ops'":                     `gw.toml:3: view.domain: no [[domain]] has the name "ops"`,
		"[[view]]\nchannel = 1\n[[view]]\nchannel = 2":              "takes the same port",
		"[[share]]\nchannel = 1":                                    "gw.toml:1: share: vnc must name the server",
		"[[share]]\nchannel = 1\nlisten = ':1'":                     "gw.toml:3: share.listen: unknown key; it belongs under [[view]]",
		relay:                                                       "gw.toml:1: relay: from or to must be given",
		relay + "to = 'http://:80'\n" + relay + "from = 'tcp://:1'": `gw.toml:6: relay.from: "tcp://:1": want udp://`,
		relay + "from = 'udp://:1'\nto = 'udp://127.0.0.1:1'":       "in a loop",
		relay + "from = 'udp://:1'\nto = 'udp://127.0.0.1:2'\n[[relay]]\nchannel = 31\nfrom = 'udp://:2'\nto = 'udp://127.0.0.1:1'": "gw.toml:4: relay.to: what it sends would come back to channel 30",
		relay + "to = 'http://:80'\n[[domain]]\nname = 'a'\npassthrough = true\nuplink = 't123://127.0.0.1:1'":                      "passthrough domain",
	} {
		if _, err := Parse("gw.toml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	mustParse(t, relay+"to = 'udp://127.0.0.1:2'\n[[relay]]\nchannel = 31\nfrom = 'udp://:2'")
}

func TestChangesNameTheServices(t *testing.T) {
	const view, share = "[[view]]\nchannel = 1\n", "[[share]]\nchannel = 1\nvnc = 'a:1'\n"
	changed, err := mustParse(t, view+"[[relay]]\nchannel = 2\nto = 'http://:80'").Changes(mustParse(t, view+share))
	if got := fmt.Sprint(changed); err != nil || got != "[relay share]" {
		t.Errorf("got %s, %v", got, err)
	}
}
