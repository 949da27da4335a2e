package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestChanges(t *testing.T) {
	const (
		sales  = "[[domain]]\nname = 'sales'\n"
		server = ops + "passthrough = true\nuplink = "
	)
	for _, c := range []struct{ from, to, want string }{
		{"limits.stall_timeout = '10 s'", "# the default\n", "[]"},
		{key, "security = {key_file = '/other', allow = ['::1']}\nlog.level = 'debug'", "[security.key_file security.allow log.level]"},
		{"[cluster]", "cluster.join = ['::1']\nlimits.connections = 9", "[cluster.join limits.connections]"},
		{ops, ops + "uplink = 't123://a'\n" + sales, "[domain.uplink domain]"},

		{"", "\nmulticast.ttl = 2", "new.toml:2: multicast.ttl: the change from 1 to 2 needs a restart"},
		{"name = 'a'", "name = 'b'\nlog.level = 'warn'\nlisten.admin = ''", `new.toml:1: name: the change from "a" to "b" needs a restart
new.toml:3: listen.admin: the change from "127.0.0.1:1505" to "" needs a restart`},
		{"", "security.allow = ['::1']", `new.toml: listen.t123: the change from "127.0.0.1:1503" to ":1503" needs a restart`},
		{"", "[cluster]", "new.toml:1: cluster: to add or remove [cluster] needs a restart"},
		{"listen = {t123 = '', map = ''}", key + "listen = {t123 = '', map = ''}", "new.toml:1: security.key_file: to start or stop using a key needs a restart"},
		{"", "security = {tls_cert = 'c', tls_key = 'k'}", "new.toml:1: security.tls_cert: to start or stop using TLS needs a restart"},
		{ops + sales, ops, `new.toml:1: domain: to remove or rename "sales" needs a restart`},
		{ops, sales + ops, `new.toml:2: domain.name: to put it before "ops", which callers with no selector reach, needs a restart`},
		{ops, ops + "max_users = 5", "new.toml:3: domain.max_users: the change from unset to 5 needs a restart"},
		{server + "'t123://a'", server + "'t123://b'", "new.toml:4: domain.uplink: to change the server of a passthrough domain needs a restart"},
	} {
		next, err := Parse("new.toml", []byte(c.to))
		if err != nil {
			t.Fatal(err)
		}
		changed, err := next.Changes(mustParse(t, c.from))
		got := fmt.Sprint(changed)
		if err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("%q to %q:\n got %s\nwant %s", c.from, c.to, got, c.want)
		}
	}
}

func TestManualListsTheKeysThatReload(t *testing.T) {
	_, section, _ := strings.Cut(manual(t), "\n## Reloading\n")
	_, section, _ = strings.Cut(section, "\n|")
	section, _, _ = strings.Cut(section, "\n\n")
	for _, table := range allTables() {
		for _, s := range table.settings {
			if k := Key(table.name).child(s.name); strings.Contains(section, "`"+string(k)+"`") != s.live {
				t.Errorf("%s reloads: %v, but the manual says otherwise", k, s.live)
			}
		}
	}
}
