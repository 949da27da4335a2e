package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/testbed/leaks"
	"github.com/mapgw/mapgw/mcs"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const (
	freePorts = "listen = {t123 = '127.0.0.1:0', map = '127.0.0.1:0', admin = '127.0.0.1:0'}\n"
	ops       = "[[domain]]\nname = 'ops'\n"
	impatient = "limits.place_timeout = '50ms'\n"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func start(t *testing.T, text string) *Gateway {
	t.Helper()
	return startWith(t, text, t.Output())
}

func startWith(t *testing.T, text string, log io.Writer) *Gateway {
	t.Helper()
	cfg, err := config.Parse("gw.toml", []byte(text))
	must(t, err)
	g, err := Start(cfg, Options{Log: log})
	must(t, err)
	t.Cleanup(func() { must(t, g.Close(patient(t))) })
	return g
}

func dial(t *testing.T, g *Gateway, domain string) *mcs.User {
	t.Helper()
	u, err := mcs.Dial(patient(t), "t123://"+g.Addresses().T123+"/"+domain)
	must(t, err)
	t.Cleanup(func() { u.Close(patient(t)) })
	return u
}

// await polls the first domain's status, over HTTP, until it satisfies ok.
func await(t *testing.T, g *Gateway, ok func(admin.Domain) bool) admin.Domain {
	t.Helper()
	ctx := patient(t)
	for {
		s, err := admin.Fetch(ctx, g.Addresses().Admin)
		must(t, err)
		if ok(s.Domains[0]) {
			return s.Domains[0]
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func joined(d admin.Domain) bool { return d.Uplink.State == admin.UplinkUp && !d.Top && !d.Merging }

func exchange(t *testing.T, from, to *mcs.User) {
	t.Helper()
	ctx := patient(t)
	must(t, to.Join(ctx, 7))
	must(t, from.Send(ctx, 7, []byte("hello")))
	for {
		event, err := to.Receive(ctx)
		must(t, err)
		if m, ok := event.(*mcs.Message); ok && string(m.Data) == "hello" {
			return
		}
	}
}

func TestUplinkReturnsWithItsTopAndMerges(t *testing.T) {
	for _, scheme := range []string{"t123", "map"} {
		t.Run(scheme, func(t *testing.T) {
			// An address of its own keeps other tests off the port while the top is away.
			listen := "listen = {t123 = '%s', map = '%s', admin = ''}\n[[domain]]\nname = 'other'\n" + ops + "last_id = 1999"
			top := start(t, fmt.Sprintf(listen, "127.0.15.3:0", "127.0.15.3:0"))
			at := top.Addresses()
			uplink := scheme + "://" + map[string]string{"t123": at.T123, "map": at.MAP}[scheme]
			leaf := start(t, freePorts+impatient+ops+"first_id = 2000\nuplink = '"+uplink+"'")
			await(t, leaf, joined)

			must(t, top.Close(patient(t)))
			await(t, leaf, func(d admin.Domain) bool { return d.Top && d.Uplink.State == admin.UplinkDown })
			below := dial(t, leaf, "ops")
			exchange(t, dial(t, leaf, ""), below)

			top = start(t, fmt.Sprintf(listen, at.T123, at.MAP))
			await(t, leaf, joined)
			exchange(t, below, dial(t, top, "ops"))
		})
	}
}

func TestUnicastOnlyGatewayJoinsNoGroup(t *testing.T) {
	top := start(t, freePorts+ops)
	leaf := start(t, freePorts+"multicast.enabled = false\n"+ops+"uplink = 'map://"+top.Addresses().MAP+"'")
	await(t, leaf, joined)
	exchange(t, dial(t, top, ""), dial(t, leaf, ""))
	if d := await(t, leaf, joined); len(d.Groups) != 0 {
		t.Errorf("groups: %+v", d.Groups)
	}
}

func TestLimitsAndSelectorsReachTheDomain(t *testing.T) {
	g := start(t, freePorts+ops+`selectors = ["alias"]
priorities = 2
max_pdu_size = "2 KiB"
max_height = 5
max_users = 1
max_channels = 20
max_tokens = 3
min_throughput = "1 kB/s"
max_version = 2
first_id = 3000
last_id = 3999`)
	if id := dial(t, g, "alias").ID(); id < 3000 || id > 3999 {
		t.Errorf("user id %d is out of range", id)
	}
	want := mcs.Parameters{MaxChannels: 20, MaxUsers: 1, MaxTokens: 3, Priorities: 2, MinThroughput: 1000, MaxHeight: 5, MaxPDUSize: 2048, Version: 2}
	if got := await(t, g, func(d admin.Domain) bool { return d.Users == 1 }).Parameters; got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if _, err := mcs.Dial(patient(t), "t123://"+g.Addresses().T123); !errors.Is(err, mcs.ErrTooManyUsers) {
		t.Errorf("a second user: %v", err)
	}
}

func TestTerminalOutsideAllowIsRefused(t *testing.T) {
	g := start(t, freePorts+"security.allow = ['127.0.0.2']")
	if _, err := mcs.Dial(patient(t), "t123://"+g.Addresses().T123); err == nil {
		t.Error("127.0.0.1 was admitted")
	}
	dial(t, start(t, freePorts+"security.allow = ['127.0.0.1']"), "")
}

func TestPortInUseNamesItsKey(t *testing.T) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer ln.Close()
	cfg, err := config.Parse("gw.toml", fmt.Appendf(nil, "[listen]\nt123 = '127.0.0.1:0'\nmap = '%s'\nadmin = ''", ln.Addr()))
	must(t, err)
	if _, err := Start(cfg, Options{}); err == nil || !strings.HasPrefix(err.Error(), "gw.toml:3: listen.map: ") {
		t.Errorf("got %v", err)
	}
}

func TestUplinkNamesItsGateway(t *testing.T) {
	callers := make(chan string, 1)
	p := mcs.NewProvider(mcs.Config{Accept: func(_ context.Context, call mcs.Incoming) ([]byte, error) {
		select {
		case callers <- call.CallingSelector:
		default:
		}
		return nil, nil
	}})
	defer p.Close(patient(t))
	_, err := p.AddDomain(mcs.DomainConfig{Name: "ops"})
	must(t, err)
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	go p.Serve(t.Context(), ln) //nolint:errcheck // the call below shows that it serves
	await(t, start(t, "name = 'gw7'\n"+freePorts+ops+"uplink = 't123://"+ln.Addr().String()+"'"), joined)
	if got := <-callers; got != "gw7" {
		t.Errorf("the calling selector is %q", got)
	}
}
