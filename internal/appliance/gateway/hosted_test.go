package gateway

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/services/service"
)

// noListeners shows that services need none of the gateway's own.
const noListeners = "listen = {t123 = '', map = '', admin = '127.0.0.1:0'}\n"

// awaitServices returns the first domain's services, once there are so many and all have joined.
func awaitServices(t *testing.T, g *Gateway, n int) []admin.Service {
	t.Helper()
	unready := func(s admin.Service) bool { return s.State == service.Connecting || s.Problem != "" }
	return await(t, g, func(d admin.Domain) bool {
		return len(d.Services) == n && !slices.ContainsFunc(d.Services, unready)
	}).Services
}

func call(t *testing.T, network, address string) net.Conn {
	t.Helper()
	c, err := net.Dial(network, address)
	must(t, err)
	t.Cleanup(func() { c.Close() })
	must(t, c.SetDeadline(time.Now().Add(time.Minute)))
	return c
}

func TestReloadAddsChangesAndRemovesServices(t *testing.T) {
	const output = "[[relay]]\nchannel = 30\nto = 'http://127.0.0.1:0'\n"
	input := func(channel int, address string) string {
		return fmt.Sprintf("[[relay]]\nchannel = %d\nfrom = 'udp://%s'\n", channel, address)
	}
	g := start(t, noListeners+output)
	request, err := http.NewRequestWithContext(patient(t), http.MethodGet, "http://"+awaitServices(t, g, 1)[0].Listen[0], nil)
	must(t, err)
	player, err := http.DefaultClient.Do(request)
	must(t, err)
	defer player.Body.Close()

	must(t, reload(g, noListeners+input(31, "127.0.0.1:0")+output))
	address := awaitServices(t, g, 2)[0].Listen[0]
	must(t, reload(g, noListeners+input(30, address)+output)) // on the port that it has just had
	awaitServices(t, g, 2)
	_, err = call(t, "udp", address).Write([]byte("live"))
	must(t, err)
	got := make([]byte, 4)
	if _, err := io.ReadFull(player.Body, got); err != nil || string(got) != "live" {
		t.Fatalf("the player of the unchanged relay got %q, %v", got, err)
	}
	await(t, g, func(d admin.Domain) bool {
		return len(d.Services[1].Viewers) == 1 && d.Services[1].Viewers[0].SentBytes == 4
	})

	must(t, reload(g, noListeners))
	if rest, _ := io.ReadAll(player.Body); len(rest) > 0 {
		t.Errorf("then came %q", rest)
	}
	await(t, g, func(d admin.Domain) bool { return len(d.Services) == 0 && d.Users == 0 })
}

func TestFailedServiceIsAWarningUntilItMends(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	g := start(t, fmt.Sprintf("%s[[view]]\nchannel = 20\nlisten = '%s'", noListeners, taken.Addr()))
	s, err := g.Status(patient(t))
	must(t, err)
	warned := slices.ContainsFunc(s.Findings, func(f admin.Finding) bool {
		return f.Check == admin.CheckService && strings.Contains(f.Summary, "address already in use")
	})
	if !warned || len(s.Faults()) > 0 {
		t.Errorf("findings: %+v", s.Findings)
	}
	must(t, taken.Close())
	awaitServices(t, g, 1)
}

func TestReloadReadsThePasswordAgain(t *testing.T) {
	file := filepath.Join(t.TempDir(), "password")
	must(t, os.WriteFile(file, []byte("first\n"), 0o600))
	text := fmt.Sprintf("%s[[view]]\nchannel = 20\nlisten = '127.0.0.1:0'\npassword_file = '%s'", noListeners, file)
	g := start(t, text)
	first := g.allHosted()[0]

	must(t, os.Remove(file))
	refuse(t, g, text, "gw.toml:5: view.password_file", "no such file")
	must(t, os.WriteFile(file, []byte("first\n"), 0o600))
	must(t, reload(g, text))
	if g.allHosted()[0] != first {
		t.Error("the same password has restarted the view")
	}
	must(t, os.WriteFile(file, []byte("second\n"), 0o600))
	must(t, reload(g, text))
	if g.allHosted()[0] == first {
		t.Error("the view runs on with the old password")
	}
}
