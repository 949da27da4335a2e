//go:build interop

package screens

import (
	"context"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// Where each host of a test serves its viewers.
const (
	vncAddress = "127.0.0.1:5900"
	webAddress = "127.0.0.1:5800"
)

func command(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(name, args...)
	if cmd.Err != nil {
		t.Fatalf("%v; the Makefile lists the packages that `make interop` needs", cmd.Err)
	}
	// A home of its own keeps a user's preferences out, and the program's files in.
	cmd.Env = []string{"HOME=" + t.TempDir(), "PATH=" + os.Getenv("PATH"), "LANG=C.UTF-8"}
	return cmd
}

func awaitListener(t *testing.T, h *lab.Host, address string) {
	t.Helper()
	lab.Eventually(t, h.Name+" listens at "+address, func() bool {
		conn, err := h.Dial(t.Context(), "tcp", netip.MustParseAddrPort(address))
		if err == nil {
			conn.Close()
		}
		return err == nil
	})
}

// serveIn runs a server of this process at an address in a host, until stop or the test's end.
func serveIn(t *testing.T, h *lab.Host, address string, serve func(context.Context, net.Listener) error) (stop func()) {
	t.Helper()
	var listener net.Listener
	var err error
	h.Do(func() { listener, err = net.Listen("tcp", address) })
	rig.Must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := serve(ctx, listener); err != nil {
			t.Error(err)
		}
	}()
	stop = func() {
		cancel()
		<-done
	}
	t.Cleanup(stop)
	return stop
}
