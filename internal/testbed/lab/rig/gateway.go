package rig

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

// A Gateway is `mapgw serve` in a host. It fails the test if it ends unasked.
type Gateway struct {
	*lab.Host
	// Program is the build that the next start, and Run, use.
	Program Program
	// Process is the latest run.
	Process    *lab.Process
	ConfigFile string
	// Env is added to the environment at each start.
	Env []string
	// Admin is where the gateway's admin port is, inside the host.
	Admin netip.AddrPort
	// Depth is its distance from the top, if [NewSite] placed it.
	Depth int

	t       testing.TB
	running bool // as far as the test knows
}

// NewGateway writes the configuration and starts nothing.
func NewGateway(t testing.TB, h *lab.Host, config string) *Gateway {
	t.Helper()
	return &Gateway{Host: h, t: t, ConfigFile: WriteFile(t, "gw.toml", config), Admin: netip.MustParseAddrPort("127.0.0.1:1505")}
}

// Launch starts the process and waits for nothing.
func (g *Gateway) Launch() {
	g.t.Helper()
	cmd := g.Program.Command(g.t, "serve", "--config", g.ConfigFile)
	cmd.Env = append(os.Environ(), g.Env...)
	p := g.Start(cmd)
	g.Process = p
	g.running = true
	g.t.Cleanup(func() {
		if g.Process == p && g.running && p.Exited() {
			g.t.Errorf("%s ended by itself", g.Name)
		}
	})
}

// Serve starts the process, again if it has ended, and waits until it gives its status.
func (g *Gateway) Serve() {
	g.t.Helper()
	g.Launch()
	g.Await("answers", func(Status) bool { return true })
}

// Signal sends a signal that the process is to survive, such as SIGHUP or SIGSTOP.
func (g *Gateway) Signal(sig syscall.Signal) {
	g.t.Helper()
	g.Process.Signal(sig)
}

// Wait returns the error of a process that is expected to end.
func (g *Gateway) Wait() error {
	g.t.Helper()
	g.running = false
	return g.Process.Wait()
}

// Stop ends the process with SIGTERM, and checks that it succeeds.
func (g *Gateway) Stop() {
	g.t.Helper()
	g.Signal(syscall.SIGTERM)
	Must(g.t, g.Wait())
}

// Kill ends the process with SIGKILL.
func (g *Gateway) Kill() {
	g.t.Helper()
	g.Signal(syscall.SIGKILL)
	if g.Wait() == nil {
		g.t.Errorf("%s had ended before it was killed", g.Name)
	}
}

// Configure replaces the configuration, for the next start or SIGHUP.
func (g *Gateway) Configure(config string) {
	g.t.Helper()
	Must(g.t, os.WriteFile(g.ConfigFile, []byte(config), 0o600))
}

// Run runs another mapgw command in the gateway's host, and returns its standard output.
func (g *Gateway) Run(args ...string) ([]byte, error) {
	g.t.Helper()
	return g.Output(g.Program.Command(g.t, args...))
}

// Get fetches a page such as "/metrics" from the admin port. Any goroutine may call it.
func (g *Gateway) Get(path string) (code int, body []byte, err error) {
	response, body, err := g.Request(http.MethodGet, path)
	if err != nil {
		return 0, nil, err
	}
	return response.Code, body, nil
}

// A Response is the head of an answer from the admin port.
type Response struct {
	Code        int
	ContentType string
}

// Request is [Gateway.Get] for any method.
func (g *Gateway) Request(method, path string) (Response, []byte, error) {
	client := http.Client{Timeout: lab.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, network, _ string) (net.Conn, error) { return g.Dial(ctx, network, g.Admin) },
	}}
	request, err := http.NewRequest(method, "http://"+g.Admin.String()+path, nil)
	if err != nil {
		return Response{}, nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return Response{}, nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Response{response.StatusCode, response.Header.Get("Content-Type")}, body, err
}

// StatusInto decodes the output of `mapgw status --json` into any structure.
func (g *Gateway) StatusInto(v any) error {
	g.t.Helper()
	out, err := g.Run("status", "--json", "--admin", g.Admin.String())
	if err != nil {
		return err
	}
	return json.Unmarshal(out, v)
}

// A Path is how a flow arrives at a gateway.
type Path string

// The paths from another node.
const Unicast, Multicast Path = "unicast", "multicast"

// Status is the part of a gateway's status that most tests need.
type Status struct {
	Name    string
	Members []json.RawMessage
	Domains []struct {
		Name     string
		Top      bool
		Survival Survival
		Flows    []Flow
		Groups   []struct {
			Address   netip.AddrPort
			Interface string
		}
	}
}

// A Flow is one sender's data on one channel, as a gateway sees it.
type Flow struct {
	Channel           int
	Path              Path
	Unreliable, Proxy bool
	// To says how each neighbour that is sent the flow gets it.
	To []struct{ Path Path }
}

// Await waits until the gateway's status meets a condition.
func (g *Gateway) Await(what string, holds func(Status) bool) {
	g.t.Helper()
	lab.Eventually(g.t, g.Name+" "+what, func() bool {
		if g.Process.Exited() {
			g.t.Fatalf("%s is not running", g.Name)
		}
		var st Status
		return g.StatusInto(&st) == nil && holds(st)
	})
}

// AwaitTop waits until the gateway is, or is not, the top of its first domain.
func (g *Gateway) AwaitTop(top bool) {
	g.t.Helper()
	g.Await("has its place in the domain", func(st Status) bool { return len(st.Domains) > 0 && st.Domains[0].Top == top })
}

// Flows lists the gateway's flows in all its domains.
func (g *Gateway) Flows() []Flow {
	g.t.Helper()
	var st Status
	Must(g.t, g.StatusInto(&st))
	var flows []Flow
	for _, d := range st.Domains {
		flows = append(flows, d.Flows...)
	}
	return flows
}

// Path is how a channel's data reaches g from another node, or "" if it does not.
// Uniform data may also pass through on its way up, which multicast outranks.
func (g *Gateway) Path(channel int) Path {
	g.t.Helper()
	var p Path
	for _, f := range g.Flows() {
		if f.Channel != channel {
			continue
		}
		if f.Path == Multicast {
			return Multicast
		}
		if f.Path == Unicast {
			p = Unicast
		}
	}
	return p
}

// A Survival says whether a domain would survive the loss of a gateway, and if not, why.
type Survival struct {
	Survives bool
	Reason   string
}

// AwaitSurvivable waits until the gateway says that its first domain would survive a loss.
func (g *Gateway) AwaitSurvivable() {
	g.t.Helper()
	g.Await("can survive a loss", func(st Status) bool { return st.Domains[0].Survival.Survives })
}
