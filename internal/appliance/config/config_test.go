package config

import (
	"encoding/binary"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/mapgw/mapgw/mcs"
)

const (
	ops = "[[domain]]\nname = 'ops'\n"
	key = "security.key_file = '/k'\n"
)

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse("gw.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	c.file = ""
	c.lines = nil
	return c
}

func fullText(t testing.TB) string {
	t.Helper()
	b, err := os.ReadFile("testdata/full.toml")
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

var fullDomain = Domain{
	Name: "ops", Uplink: mcs.Address{Scheme: "map", HostPort: "192.0.2.1:1504"},
	UserData: "\x00\x05", Selectors: []string{"\x01", "operations"}, AcceptHigher: true,
	Priorities: 2, MaxPDUSize: 8192, MaxHeight: 6, MaxUsers: 100, MaxChannels: 200, MaxTokens: 30,
	MinThroughput: 8000, MinVersion: 2, MaxVersion: 3, FirstID: 2000, LastID: 2999,
}

func TestReadsEveryKindOfValue(t *testing.T) {
	c := mustParse(t, fullText(t))
	if !reflect.DeepEqual(c.Domains[0], fullDomain) {
		t.Errorf("domain = %+v\nwant %+v", c.Domains[0], fullDomain)
	}
	if c.Name != "Zürich" || c.Listen.Admin != "" || c.Limits.StallTimeout != 90*time.Second || !c.Domains[1].Passthrough {
		t.Errorf("config = %+v", c)
	}
}

func TestEmptyFileIsTheDefault(t *testing.T) {
	if c := mustParse(t, ""); !reflect.DeepEqual(c, Default()) {
		t.Errorf("got %+v, want %+v", c, Default())
	}
}

func TestListenersStayOnLoopbackUntilOpened(t *testing.T) {
	for text, want := range map[string]Listen{
		"[[domain]]\nname = 'a'":                    {"127.0.0.1:1503", "127.0.0.1:1504", DefaultAdmin},
		"security.allow = ['192.0.2.0/24']":         {":1503", "127.0.0.1:1504", DefaultAdmin},
		key:                                         {":1503", ":1504", DefaultAdmin},
		"cluster.join = ['localhost']":              {"127.0.0.1:1503", "127.0.0.1:1504", DefaultAdmin},
		"security.insecure = true":                  {":1503", ":1504", DefaultAdmin},
		"security.insecure = true\nlisten.map = ''": {":1503", "", DefaultAdmin},
	} {
		if got := mustParse(t, text).Listen; got != want {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
		}
	}
}

func TestTheIPv6PoolIsAddedUnlessPoolsAreChosen(t *testing.T) {
	for text, want := range map[string]string{
		"":                                  "[239.192.0.0/16 ff15::/96]",
		"multicast.ipv6_fallback = false":   "[239.192.0.0/16]",
		"multicast.groups = '239.1.0.0/16'": "[239.1.0.0/16]",
		"multicast = {groups = '239.1.0.0/16', ipv6_fallback = true}": "[239.1.0.0/16 ff15::/96]",
		"multicast = {groups = 'ff18::/96', ipv6_fallback = true}":    "[ff18::/96]",
	} {
		if got := fmt.Sprint(mustParse(t, text).Multicast.Pools()); got != want {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}

func TestEncodingsReadTheSame(t *testing.T) {
	text := fullText(t)
	wide := func(order binary.AppendByteOrder, s string) string {
		var b []byte
		for _, unit := range utf16.Encode([]rune(s)) {
			b = order.AppendUint16(b, unit)
		}
		return string(b)
	}
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	for name, variant := range map[string]string{
		"BOM":             "\uFEFF" + text,
		"CRLF":            crlf,
		"CR":              strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE":        wide(binary.LittleEndian, "\uFEFF"+crlf),
		"UTF-16BE":        wide(binary.BigEndian, "\uFEFF"+text),
		"UTF-16LE no BOM": wide(binary.LittleEndian, text),
		"UTF-16BE no BOM": wide(binary.BigEndian, text),
	} {
		if got := mustParse(t, variant); !reflect.DeepEqual(got, mustParse(t, text)) {
			t.Errorf("%s reads as %+v", name, got)
		}
	}
}

func TestErrorsNameFileLineAndKey(t *testing.T) {
	for text, want := range map[string]string{
		"\n[multicast]\niface = 'lo'":                 `3: multicast.iface: unknown key; the nearest valid key is "interface"`,
		"[[domains]]":                                 `1: domains: unknown key; the nearest valid key is "domain"`,
		"[Listen]":                                    `1: Listen: unknown key; the nearest valid key is "listen"`,
		"insecure = true":                             "1: insecure: unknown key; it belongs under [security]",
		ops + "[domain.limits]\nx = 1":                "3: domain.limits: unknown key",
		"[limits]\nstall_timeout = 10s":               "2: limits.stall_timeout: ",
		"[limits]\nstall_timeout = 10":                `2: limits.stall_timeout: want text in quotes, such as "10s", found the number 10`,
		"[limits]\nstall_timeout = '0s'":              `2: limits.stall_timeout: "0s" is out of range`,
		"name = “a”":                                  "1: name: unexpected character U+201C '“' (text goes in straight quotes",
		"name = 'é'\u00a0":                            "1: name: unexpected character U+00A0, which does not show",
		"name = 'a'\nname = 'b'":                      "2: name: key name is already defined",
		"name = 'a'\n# \xe9":                          "2: the text is neither UTF-8 nor UTF-16",
		"name = \"a\\u001b\"":                         `1: name: "a\x1b" is not a name`,
		"listen = ':1503'":                            "1: listen: want a table",
		"listen = {t123 = '1503'}":                    `1: listen.t123: "1503" is not HOST:PORT`,
		"listen.admin = ':70000'":                     `1: listen.admin: "70000" is not a port`,
		"listen.t123 = ':1505'":                       `1: listen.t123: ":1505" takes the same port as listen.admin`,
		"[listen]\nmap = ':1504'":                     `2: listen.map: ":1504" reaches beyond loopback`,
		"multicast.interface = '192.0.2.1'":           `1: multicast.interface: "192.0.2.1" is not an interface's name`,
		"multicast.groups = '10.0.0.0/8'":             "1: multicast.groups: ",
		"multicast.ttl = 0":                           "1: multicast.ttl: 0 is out of range (want 1 to 255)",
		"security.insecure = 'yes'":                   `1: security.insecure: want true or false, found the text "yes"`,
		"security.allow = []":                         "1: security.allow: an empty list admits no terminal",
		"security.allow = [\n'::1',\n'lan']":          `3: security.allow: "lan" is not a subnet`,
		"log.level = 'loud'":                          `1: log.level: "loud" is not a level`,
		"[domain]\nname = 'a'":                        "1: domain: start each domain with [[domain]]",
		ops + "[[domain]]":                            "3: domain: it needs a name",
		"domain = [\n{name = 'a'},\n{}]":              "3: domain: it needs a name",
		ops + ops:                                     `4: domain.name: "ops" already selects a domain on line 2`,
		ops + "selectors = ['hex:6f7073']":            `3: domain.selectors: "ops" already selects`,
		ops + "selectors = ['hex:1']":                 `3: domain.selectors: "hex:1" is not pairs of hex digits`,
		ops + "uplink = 'http://a'":                   "3: domain.uplink: ",
		ops + "uplink = 'map://gw1'":                  `3: domain.uplink: "map://gw1:1504" reaches beyond loopback`,
		ops + "user_data = 'x'":                       "3: domain.user_data: it is sent to the uplink",
		ops + "passthrough = true":                    "3: domain.passthrough: it needs an uplink",
		ops + "max_pdu_size = '1,500'":                `3: domain.max_pdu_size: "1,500" is not a whole number of octets`,
		ops + "min_version = 3\nmax_version = 2":      "3: domain.min_version: 3 is above max_version = 2",
		ops + "last_id = 2000\nfirst_id = 3000":       "4: domain.first_id: 3000 is above last_id = 2000",
		"multicast.ttl = 0\nlisten.map = 1\nname = 2": "1: multicast.ttl: 0 is out of range (want 1 to 255)\ngw.toml:2: listen.map: ",

		key + "security.insecure = true":          "2: security.insecure: it contradicts key_file on line 1",
		"security.key_file = '~/key'":             `1: security.key_file: "~/key" is not a path`,
		"security.tls_cert = 'c'":                 "1: security.tls_cert: it needs tls_key",
		"security.tls_key = 'k'":                  "1: security.tls_key: it needs tls_cert",
		ops + "tls_ca = 'ca'":                     "3: domain.tls_ca: it is for a t123:// uplink",
		"[cluster]\njoin = ['::1',\n'gw2']":       `3: cluster.join: "gw2" takes the cluster beyond loopback with no key`,
		"[cluster]\nbind = '192.0.2.1'":           `2: cluster.bind: "192.0.2.1" takes the cluster beyond loopback`,
		"multicast.interface = 'eth0'\n[cluster]": `1: multicast.interface: "eth0" takes the cluster beyond loopback`,
		"cluster.join = 'gw2'":                    `1: cluster.join: want a list`,
		"cluster.join = ['gw2, gw3']":             `1: cluster.join: "gw2, gw3" is not HOST or HOST:PORT`,
		"cluster.join = ['map://gw2']":            `1: cluster.join: "map://gw2" is not HOST or HOST:PORT`,
		"cluster.join = ['gw2:0']":                `1: cluster.join: "0" is not a port`,
		"cluster.bind = '0.0.0.0'":                `1: cluster.bind: "0.0.0.0" is not one host's address`,
		"listen.admin_names = ['a:1505']":         `1: listen.admin_names: "a:1505" is not a host's name`,
		"cluster.fanout = 1":                      "1: cluster.fanout: 1 is out of range",
		"cluster.peers = []":                      "1: cluster.peers: unknown key",
		"cluster.port = 1505":                     `1: cluster.port: ":1505" takes the same port as listen.admin`,
		"listen.map = ''\n[cluster]":              "1: listen.map: a gateway in a cluster must answer",
		"multicast.report_port = 1504":            "1: multicast.report_port: UDP port 1504 is also multicast.port",
		"multicast.groups = []":                   "1: multicast.groups: want text in quotes, or a list of at least one, found an empty list",
		"multicast.proxy = 'yes'":                 `1: multicast.proxy: "yes" is not "auto"`,
		"multicast.group_policy = 'one'":          `1: multicast.group_policy: "one" is not "channel" or "domain"`,
		"multicast.connections = 5":               "1: multicast.connections: 5 is out of range",
		"host.querier = true":                     "1: host.querier: the gateway changes no interface that it had to guess",
		"host.join = ['192.0.2.1']":               `1: host.join: "192.0.2.1" is not a group's address`,
		"host.query_interval = '2h'":              `1: host.query_interval: "2h" is out of range`,
		"limits.place_timeout = '2m'":             `1: limits.place_timeout: "2m" is out of range`,

		key + "listen.map = '[::1]:1504'\ncluster.join = ['gw2']":      `2: listen.map: "[::1]:1504" is out of the other gateways' reach`,
		"multicast.groups = ['239.1.0.0/16',\n'239.2.0.0/16']":         "2: multicast.groups: 239.1.0.0/16 and 239.2.0.0/16 are of one IP version",
		ops + "uplink = 't123://a'\npassthrough = true\nmax_users = 5": "5: domain.max_users: a passthrough domain leaves",
	} {
		if _, err := Parse("gw.toml", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), "gw.toml:"+want) {
			t.Errorf("%q:\n got %v\nwant gw.toml:%s", text, err, want)
		}
	}
}

func TestSpellings(t *testing.T) {
	duration := func(s string) (int64, error) {
		d, err := parseDuration(s)
		return d.Milliseconds(), err
	}
	const refused = -1
	for _, kind := range []struct {
		parse func(string) (int64, error)
		want  map[string]int64
	}{
		{ParseSize, map[string]int64{
			"1400": 1400, "16k": 16384, "16 KiB": 16384, "16kB": 16000, "1.5MiB": 3 << 19, "010": 10, "5 bytes": 5,
			"1.5": refused, "16.000": refused, "1,400": refused, "-1": refused, "": refused, "1 kbit": refused, "99999999999 GiB": refused,
		}},
		{ParseRate, map[string]int64{
			"8000": 8000, "8 kB/s": 8000, "64 kbit/s": 8000, "64kb/s": 8000, "1 Mbps": 125000, "1MBps": 1e6, "800 bps": 100,
			"fast": refused, "8 kB/h": refused,
		}},
		{duration, map[string]int64{
			"10s": 10000, "500 ms": 500, "1m30s": 90000, "1 min 30 sec": 90000, "2 Minutes": 120000, "1.5 seconds": 1500,
			"10": refused, "-1s": refused, "1,5s": refused, "1 0s": refused,
		}},
	} {
		for s, want := range kind.want {
			got, err := kind.parse(s)
			if err != nil {
				got = refused
			}
			if got != want {
				t.Errorf("%q = %d (%v), want %d", s, got, err, want)
			}
		}
	}
}

// Whatever is accepted prints as a file that reads back the same.
func FuzzPrintReadsBack(f *testing.F) {
	f.Add("")
	f.Add(fullText(f))
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := Parse("gw.toml", []byte(text)); err != nil {
			if !strings.HasPrefix(err.Error(), "gw.toml:") || strings.HasPrefix(err.Error(), "gw.toml: ") {
				t.Fatalf("no line in %q", err)
			}
			return
		}
		c := mustParse(t, text)
		printed, err := c.TOML()
		if err != nil {
			t.Fatal(err)
		}
		if again := mustParse(t, string(printed)); !reflect.DeepEqual(again, c) {
			t.Fatalf("%s\nreads as %+v\nwant %+v", printed, again, c)
		}
	})
}
