package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

const sales = "[[domain]]\nname = 'sales'\n"

func reload(g *Gateway, text string) error {
	return g.Reload(func() (*config.Config, error) { return config.Parse("gw.toml", []byte(text)) })
}

func refuse(t *testing.T, g *Gateway, text string, want ...string) {
	t.Helper()
	err := reload(g, text)
	for _, w := range want {
		if err == nil || !strings.Contains(err.Error(), w) {
			t.Fatalf("got %v, want %s", err, w)
		}
	}
}

func eventually(t *testing.T, what string, ok func() bool) {
	t.Helper()
	ctx := patient(t)
	for !ok() {
		if ctx.Err() != nil {
			t.Fatalf("waited in vain for %s", what)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func admits(t *testing.T, g *Gateway, domain string) bool {
	u, err := mcs.Dial(patient(t), "t123://"+g.Addresses().T123+"/"+domain)
	if err == nil {
		must(t, u.Close(patient(t)))
	}
	return err == nil
}

// A transcript is a log that a test may read while it is written.
type transcript struct {
	mu sync.Mutex
	b  strings.Builder
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.Write(p)
}

func (l *transcript) count(s string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.b.String(), s)
}

func (l *transcript) await(t *testing.T, s string) {
	t.Helper()
	ctx := patient(t)
	for l.count(s) == 0 {
		must(t, ctx.Err())
		time.Sleep(time.Millisecond)
	}
}

// A keyFile is the path of one.
type keyFile string

func newKeyFile(t *testing.T, keys ...string) keyFile {
	f := keyFile(filepath.Join(t.TempDir(), "key"))
	f.write(t, keys...)
	return f
}

func (f keyFile) write(t *testing.T, keys ...string) {
	must(t, os.WriteFile(string(f), []byte(strings.Join(keys, "\n")+"\n"), 0o600))
}

func (f keyFile) setting() string { return fmt.Sprintf("security.key_file = %q\n", f) }

func (f keyFile) opens(t *testing.T, g *Gateway) bool {
	keys, err := mapnet.ReadKeys(string(f))
	must(t, err)
	u, err := mapnet.Dial(patient(t), "map://"+g.Addresses().MAP, mapnet.Config{Keys: keys})
	if errors.Is(err, mapnet.ErrKey) {
		return false
	}
	must(t, err)
	must(t, u.Close(patient(t)))
	return true
}

func TestReloadChangesAllowAndKeepsTerminals(t *testing.T) {
	g := start(t, freePorts+ops)
	a, b := dial(t, g, ""), dial(t, g, "")
	must(t, reload(g, freePorts+"security.allow = ['127.0.0.2']\n"+ops))
	if admits(t, g, "") {
		t.Error("127.0.0.1 is still admitted")
	}
	exchange(t, a, b)
	must(t, reload(g, freePorts+ops))
	exchange(t, dial(t, g, ""), b)
}

func TestReloadChangesTheLog(t *testing.T) {
	var log transcript
	g := startWith(t, freePorts+"log.level = 'error'\n", &log)
	g.log.Warn("hidden")
	must(t, reload(g, freePorts+"log.level = 'debug'\nlimits.log_rate = 1"))
	for range 100 {
		g.log.Debug("limited")
	}
	must(t, reload(g, freePorts+"log.level = 'warn'\nlimits.log_rate = 0"))
	for range 1000 {
		g.log.Warn("free")
	}
	g.log.Warn("last")
	log.await(t, "msg=last")
	if n := log.count("msg=limited"); n < 10 || n == 100 || log.count("hidden") != 0 || log.count("msg=free") != 1000 {
		t.Errorf("%d limited, %d hidden and %d free lines", n, log.count("hidden"), log.count("msg=free"))
	}
	if n := log.count("configuration reloaded"); n != 2 {
		t.Errorf("%d reloads were logged, want 2 whatever the level", n)
	}
}

func TestReloadRaisesALimit(t *testing.T) {
	const oneTC = ops + "priorities = 1"
	g := start(t, freePorts+"limits.connections = 1\n"+oneTC)
	first := dial(t, g, "")
	if admits(t, g, "") {
		t.Fatal("a second connection was admitted")
	}
	must(t, reload(g, freePorts+oneTC))
	exchange(t, first, dial(t, g, ""))
}

func TestReloadAddsADomain(t *testing.T) {
	top := start(t, freePorts+sales)
	g := start(t, freePorts+ops)
	a, b := dial(t, g, ""), dial(t, g, "")
	must(t, reload(g, freePorts+ops+sales+"uplink = 'map://"+top.Addresses().MAP+"'"))
	eventually(t, "the new uplink", func() bool { return tops(t, 1, g) == 0 })
	exchange(t, dial(t, g, "sales"), dial(t, top, ""))
	exchange(t, a, b)
}

func TestReloadRotatesKeys(t *testing.T) {
	before, after := mapnet.GenerateKey(), mapnet.GenerateKey()
	file := newKeyFile(t, before)
	topText := freePorts + file.setting() + ops
	top := start(t, topText)
	leafText := topText + "uplink = 'map://" + top.Addresses().MAP + "'"
	leaf := start(t, leafText)
	await(t, leaf, joined)
	a, b := dial(t, top, ""), dial(t, leaf, "")
	if newKeyFile(t, after).opens(t, top) {
		t.Fatal("the new key opens too soon")
	}
	for _, keys := range [][]string{{before, after}, {after, before}, {after}} {
		file.write(t, keys...)
		must(t, reload(top, topText))
		exchange(t, a, b)
		must(t, reload(leaf, leafText))
		exchange(t, a, b)
	}
	if newKeyFile(t, before).opens(t, top) || !file.opens(t, top) {
		t.Error("want the new key to open, and no other")
	}
}

func TestReloadMovesOnlyAnUplinkThatIsDown(t *testing.T) {
	top := start(t, freePorts+ops+"last_id = 1999")
	via := func(domain string) string {
		return freePorts + impatient + ops + "first_id = 2000\nuplink = 't123://" + top.Addresses().T123 + "/" + domain + "'"
	}
	leaf := start(t, via("misspelt"))
	await(t, leaf, func(d admin.Domain) bool { return strings.Contains(d.Uplink.Error, "domain") })
	below, above := dial(t, leaf, ""), dial(t, top, "")
	must(t, reload(leaf, via("ops")))
	await(t, leaf, joined)
	exchange(t, below, above)

	refuse(t, leaf, via("other"), `gw.toml:6: domain.uplink: domain "ops" is connected to `)
	refuse(t, leaf, freePorts+impatient+ops+"first_id = 2000", `domain.uplink: domain "ops" is connected to `)
	exchange(t, below, above)

	// The refusals have left the uplink watched.
	must(t, top.Close(patient(t)))
	await(t, leaf, func(d admin.Domain) bool { return d.Top && d.Uplink.State == admin.UplinkDown })
	must(t, reload(leaf, freePorts+impatient+ops+"first_id = 2000"))
	await(t, leaf, func(d admin.Domain) bool { return d.Uplink.State == admin.UplinkNone })
}

func TestRefusedReloadChangesNothing(t *testing.T) {
	key := mapnet.GenerateKey()
	file, other := newKeyFile(t, key), newKeyFile(t, mapnet.GenerateKey())
	g := start(t, freePorts+file.setting()+ops)
	running := g.Config()
	a := dial(t, g, "")
	b := dial(t, g, "")

	const welcome = freePorts + "security.allow = ['127.0.0.2']\n"
	refuse(t, g, welcome+other.setting()+"colour = 1\n"+ops+sales, "gw.toml:4: colour: unknown key")
	refuse(t, g, welcome+other.setting()+"name = 'x'\nmulticast.ttl = 2\n"+ops+sales, "gw.toml:4: name: ", "gw.toml:5: multicast.ttl: ")
	refuse(t, g, welcome+newKeyFile(t, "not a key").setting()+ops+sales, "gw.toml:3: security.key_file: ")

	if g.Config() != running || !admits(t, g, "") || admits(t, g, "sales") || other.opens(t, g) || !file.opens(t, g) {
		t.Error("part of a refused file is in force")
	}
	exchange(t, a, b)
	if line := g.Headline(); !strings.Contains(line, "reload refused: gw.toml:3: security.key_file") {
		t.Errorf("headline: %s", line)
	}
	must(t, reload(g, freePorts+file.setting()+ops))
	if line := g.Headline(); line != "serving" {
		t.Errorf("headline after a good reload: %s", line)
	}
}

func TestReloadAfterCloseIsRefused(t *testing.T) {
	g := start(t, freePorts+ops)
	must(t, g.Close(patient(t)))
	refuse(t, g, freePorts+ops+sales, "stopping")
}

func TestReloadAddsAnAdminName(t *testing.T) {
	g := start(t, freePorts)
	ask := func() int {
		req, err := http.NewRequestWithContext(patient(t), http.MethodGet, "http://"+g.Addresses().Admin+"/healthz", nil)
		must(t, err)
		req.Host = "gw1.example.net"
		resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
		must(t, err)
		defer resp.Body.Close()
		return resp.StatusCode
	}
	before := ask()
	must(t, reload(g, strings.Replace(freePorts, "{", "{admin_names = ['gw1.example.net'], ", 1)))
	if after := ask(); before == http.StatusOK || after != http.StatusOK {
		t.Errorf("the answer is %d before the reload and %d after", before, after)
	}
}
