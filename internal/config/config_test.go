package config

import (
	"encoding/binary"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/mapgw/mapgw/mcs"
)

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse("gw.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	c.file, c.lines = "", nil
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

func TestReadsEveryKindOfValue(t *testing.T) {
	c := mustParse(t, fullText(t))
	want := Domain{
		Name: "ops", Uplink: mcs.Address{Scheme: "map", HostPort: "192.0.2.1:1504"},
		UserData: "\x00\x05", Selectors: []string{"\x01", "operations"}, AcceptHigher: true,
		Priorities: 2, MaxPDUSize: 8192, MaxHeight: 6, MaxUsers: 100, MaxChannels: 200, MaxTokens: 30,
		MinThroughput: 8000, MinVersion: 2, MaxVersion: 3, FirstID: 2000, LastID: 2999,
	}
	if !reflect.DeepEqual(c.Domains[0], want) {
		t.Errorf("domain = %+v\nwant %+v", c.Domains[0], want)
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
		"security.insecure = true":                  {":1503", ":1504", DefaultAdmin},
		"security.insecure = true\nlisten.map = ''": {":1503", "", DefaultAdmin},
	} {
		if got := mustParse(t, text).Listen; got != want {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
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
	const ops = "[[domain]]\nname = 'ops'\n"
	for text, want := range map[string]string{
		"\n[multicast]\niface = 'lo'":                 `3: multicast.iface: unknown key; the nearest valid key is "interface"`,
		"[[domains]]":                                 `1: domains: unknown key; the nearest valid key is "domain"`,
		"[Listen]":                                    `1: Listen: unknown key; the nearest valid key is "listen"`,
		"insecure = true":                             "1: insecure: unknown key; it belongs under [security]",
		ops + "[domain.limits]\nx = 1":                "3: domain.limits: unknown key",
		"[security]\nkey_file = 'k'":                  "2: security.key_file: this version of mapgw has no keys",
		"\n[cluster]\njoin = ['a']":                   "2: cluster: this version of mapgw has no cluster",
		"[limits]\nstall_timeout = 10s":               "2: limits.stall_timeout: ",
		"[limits]\nstall_timeout = 10":                `2: limits.stall_timeout: want text in quotes, such as "10s", found the number 10`,
		"[limits]\nstall_timeout = '0s'":              `2: limits.stall_timeout: "0s" is out of range`,
		"name = “a”":                                  "1: name: unexpected character U+201C '“' (text goes in straight quotes",
		"name = 'é'\u00a0":                            "1: name: unexpected character U+00A0",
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
			"1.5": refused, "1,400": refused, "-1": refused, "": refused, "1 kbit": refused, "99999999999 GiB": refused,
		}},
		{parseRate, map[string]int64{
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
