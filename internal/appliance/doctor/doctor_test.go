package doctor_test

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/appliance/doctor"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/netcfg"
)

func TestMain(m *testing.M) { lab.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A patient is a host with a sound configuration, for a test to spoil.
type patient struct {
	*lab.Host
	t           *testing.T
	config, key string
	options     doctor.Options
}

func newPatient(t *testing.T) *patient {
	dir := t.TempDir()
	p := &patient{Host: lab.New(t).AddHost("gw"), t: t, key: filepath.Join(dir, "key")}
	p.options.File = filepath.Join(dir, "gw.toml")
	must(t, os.WriteFile(p.key, []byte(mapnet.GenerateKey()), 0o640))
	p.config = fmt.Sprintf("[security]\nkey_file = %q\n[cluster]\njoin = [\"198.18.0.9\"]\n[multicast]\nreport_port = 1507\n", p.key)
	return p
}

func (p *patient) examine() (r doctor.Report) {
	must(p.t, os.WriteFile(filepath.Join(filepath.Dir(p.key), "gw.toml"), []byte(p.config), 0o600))
	p.Do(func() { r = doctor.Examine(p.t.Context(), p.options) })
	return r
}

// complaints leaves out the buffer, whose ceiling is the machine's.
func complaints(t *testing.T, r doctor.Report) string {
	t.Helper()
	var list []string
	for _, f := range r.Findings {
		if f.Severity != netcfg.OK && (f.Cause == "" || f.Fix == "") {
			t.Errorf("no cause or no fix: %+v", f)
		}
		if f.Severity != netcfg.OK && !strings.HasPrefix(f.Summary, "a socket that asks") {
			list = append(list, string(f.Severity)+" "+f.Check)
		}
	}
	return strings.Join(list, ", ")
}

func expect(t *testing.T, r doctor.Report, want, words string) {
	t.Helper()
	var text strings.Builder
	must(t, r.WriteText(&text))
	if got := complaints(t, r); got != want || !strings.Contains(text.String(), words) {
		t.Errorf("got %q, want %q and the words %q, in:\n%s", got, want, words, &text)
	}
	if (r.Err() != nil) != strings.Contains(want, "fault") {
		t.Errorf("the error is %v", r.Err())
	}
}

func TestHost(t *testing.T) {
	hold := func(network, address string) func(*patient) {
		return func(p *patient) {
			p.Do(func() {
				if network == "udp" {
					c, err := net.ListenPacket(network, address)
					must(p.t, err)
					p.t.Cleanup(func() { c.Close() })
					return
				}
				ln, err := net.Listen(network, address)
				must(p.t, err)
				p.t.Cleanup(func() { ln.Close() })
			})
		}
	}
	for name, c := range map[string]struct {
		spoil       func(*patient)
		want, words string
	}{
		"sound":   {func(*patient) {}, "", "multicast uses eth0 (198.18.0.1): it leads to 198.18.0.9"},
		"no file": {func(p *patient) { p.options.File = "" }, "", "it is the only interface on a LAN"},
		"loopback only": {func(p *patient) {
			p.config = ""
			p.Down()
		}, "", "multicast uses lo"},
		"bad file":        {func(p *patient) { p.config += "prot = 1\n" }, "fault config", "gw.toml:7"},
		"no network":      {func(p *patient) { p.Remove() }, "fault choice", "no interface on a LAN"},
		"wrong interface": {func(p *patient) { p.config += `interface = "eth9"` }, "fault interface", "(have eth0"},
		"down, managed": {func(p *patient) {
			p.config += "interface = \"eth0\"\n[host]\nlink_up = true"
			p.Down()
		},
			"warning interface", "host.link_up will mend"},
		"no key":          {func(p *patient) { must(p.t, os.Remove(p.key)) }, "fault key", "mapgw keygen"},
		"open key":        {func(p *patient) { must(p.t, os.Chmod(p.key, 0o644)) }, "fault key", "chmod g-w,o= "},
		"bad key":         {func(p *patient) { must(p.t, os.WriteFile(p.key, []byte("secret"), 0)) }, "fault key", "no usable key"},
		"insecure":        {func(p *patient) { p.config = "[security]\ninsecure = true" }, "warning key", "forge"},
		"TCP port":        {hold("tcp", ":1504"), "fault port", "ss -lntp 'sport = :1504'"},
		"UDP port":        {hold("udp", ":1504"), "fault port", "change multicast.port"},
		"foreign address": {func(p *patient) { p.config += "[listen]\nmap = \"198.18.0.7:1504\"" }, "fault port", "does not have the address"},
		"groups dropped":  {func(p *patient) { p.FirewallMulticastIn() }, "fault firewall", "drops multicast to UDP 1504"},
		"sends dropped":   {func(p *patient) { p.FirewallMulticastOut() }, "fault firewall", "drops outgoing multicast"},
		"IGMP dropped":    {func(p *patient) { p.FirewallIGMP() }, "fault firewall", "ip protocol igmp accept"},
		"IPv6 dropped": {func(p *patient) {
			p.config += `groups = "ff15::/96"`
			p.FirewallMulticastIn()
		},
			"fault firewall", "drops multicast to UDP 1504"},
		"no querier": {func(p *patient) { p.options.Listen = 1 }, "warning querier", "no query came on eth0"},
		"querier needs an interface": {func(p *patient) { p.options.Listen = 1 },
			"warning querier", `and interface = "eth0" under [multicast]`},
		"no gateway": {func(p *patient) { p.options.Admin = "127.0.0.1:1505" }, "fault gateway", "refused"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPatient(t)
			c.spoil(p)
			expect(t, p.examine(), c.want, c.words)
		})
	}
}

func TestStuckGatewayIsNotTakenForNone(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "domain ops does not answer", http.StatusServiceUnavailable)
	}))
	defer server.Close()
	p := newPatient(t)
	p.config += fmt.Sprintf("[listen]\nadmin = %q", server.Listener.Addr())
	expect(t, p.examine(), "fault gateway", "domain ops does not answer")
}

func TestRunningGateway(t *testing.T) {
	flow := func(reason string) string {
		return fmt.Sprintf(`"groups": [{"channel": 7}], "flows": [{"channel": 7, "path": "unicast", "from": "gw\u001b[2J", "reason": %q}]`, reason)
	}
	const stopped = "multicast has stopped arriving"
	for name, c := range map[string]struct {
		gateway, domain string
		firewall        bool
		want, words     string
	}{
		"sound":     {domain: `"flows": [{"path": "multicast"}]`, words: "1 flow arriving by multicast"},
		"no group":  {domain: flow("no group")},
		"stopped":   {domain: flow(stopped), want: "fault multicast", words: "snooping switch with no querier"},
		"filtered":  {domain: flow(stopped), firewall: true, want: "fault firewall, fault multicast", words: "most likely the fault above"},
		"lossy":     {domain: flow("multicast loses too much"), want: "fault multicast", words: "from gw\\x1b[2J by unicast"},
		"slow":      {domain: flow("multicast is too slow here: at 5.7 Mbit/s it held the others back"), want: "warning multicast", words: "Wi-Fi"},
		"unproven":  {domain: flow("multicast is not proven"), want: "warning multicast", words: "MTU"},
		"recovered": {domain: `"counters": {"fallbacks": 2}`, want: "warning multicast", words: "2 times"},
		"uplink":    {domain: `"uplink": {"state": "down", "error": "refused"}`, want: "fault uplink", words: "cause: refused"},
		"degraded":  {gateway: `"problems": ["wrong key"],`, domain: `"top": true`, want: "fault gateway", words: "cause: wrong key"},
		"reload":    {gateway: `"refused_reload": "needs a restart",`, domain: `"top": true`, want: "warning gateway", words: "cause: needs a restart"},
		"buffer": {gateway: `"interfaces": [{"name": "eth0", "receive_buffer_wanted": 900, "receive_buffer": 200}],`, domain: `"top": true`,
			want: "warning rmem_max", words: "sysctl -w net.core.rmem_max=900"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPatient(t)
			// The HTTP client dials from a goroutine of its own, which is not in the host.
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				fmt.Fprintf(w, `{"name": "gw", %s "domains": [{"name": "ops", %s}]}`, c.gateway, c.domain)
			}))
			defer server.Close()
			p.options.Admin = server.Listener.Addr().String()
			if c.firewall {
				p.FirewallIGMP()
			}
			expect(t, p.examine(), c.want, c.words)
		})
	}
}
