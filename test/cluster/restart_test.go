package cluster

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

// A lines is the output of sub.
type lines struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *lines) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *lines) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func TestWhatIsSentStraightAfterARestartArrives(t *testing.T) {
	site := newSite(t, 2, false)
	seed, other := site.Gateways[0], site.Gateways[1]
	h := site.LAN.AddHost("chief")
	chief := site.Add(h, config(h.Name, insecure, seed.Host, "priority = 1"))
	form(t, site)
	chief.AwaitTop(true)
	var got lines
	rig.Subscribe(t, chief.Host, &got, "--channel", "7")

	want := ""
	for _, c := range []struct {
		gateway *rig.Gateway
		end     func()
		scheme  string
	}{
		{other, other.Stop, "t123"},
		{other, other.Kill, "map"},
		{seed, seed.Kill, "t123"}, // it lists only itself, so it must wait to be called
	} {
		c.end()
		c.gateway.Serve()
		line := fmt.Sprintln(c.gateway.Name, c.scheme)
		pub := rig.Command(t, "pub", "--channel", "7", "--connect", c.scheme+"://127.0.0.1")
		pub.Stdin = strings.NewReader(line)
		_, err := c.gateway.Output(pub)
		rig.Must(t, err)
		want += line
		lab.Eventually(t, "the top has "+want, func() bool { return got.String() == want })
		lab.Eventually(t, "it is healthy", func() bool {
			code, _, _ := c.gateway.Get("/healthz")
			return code == http.StatusOK
		})
		awaitOneDomain(t, site.Gateways)
	}
}

const localOps = "t123://127.0.0.1/ops"

func attach(t *testing.T, h *lab.Host) (u *mcs.User, err error) {
	h.Do(func() { u, err = mcs.Dial(t.Context(), localOps) })
	if err == nil {
		t.Cleanup(func() { _ = u.Close(t.Context()) }) // the context has ended, so this cuts
	}
	return u, err
}

// callWithOnePriority leaves the connection open if the host's gateway takes the call.
func callWithOnePriority(t *testing.T, h *lab.Host) error {
	p := mcs.NewProvider(mcs.Config{})
	t.Cleanup(func() { _ = p.Close(t.Context()) }) // the context has ended, so this cuts
	one := mcs.Parameters{Priorities: 1}
	d, err := p.AddDomain(mcs.DomainConfig{Name: "ops", Target: one, Maximum: one})
	if err == nil {
		h.Do(func() { _, err = d.Connect(t.Context(), "127.0.0.1:1503", mcs.Call{}) })
	}
	return err
}

// afterTheTopIsKilled forms a cluster of five, and kills its top. It at once runs f for each
// of the others, and checks that a terminal there is still attached afterwards.
func afterTheTopIsKilled(t *testing.T, f func(*lab.Host) error) (rest []*rig.Gateway, results []error) {
	site := newSite(t, 5, false)
	top := form(t, site)
	rest = without(site.Gateways, top)
	results = make([]error, len(rest))
	var users []*mcs.User
	for _, g := range rest {
		u, err := attach(t, g.Host)
		rig.Must(t, err)
		users = append(users, u)
	}
	start := time.Now()
	top.Kill()
	var terminals sync.WaitGroup
	for i, g := range rest {
		terminals.Go(func() { results[i] = f(g.Host) })
	}
	terminals.Wait()
	t.Logf("all were answered %v after the kill", time.Since(start))
	for _, u := range users {
		rig.Must(t, u.Inhibit(t.Context(), 2))
	}
	return rest, results
}

func TestATokenIsGrantedOnceAfterTheTopIsKilled(t *testing.T) {
	_, results := afterTheTopIsKilled(t, func(h *lab.Host) error {
		u, err := attach(t, h)
		if err != nil {
			return err
		}
		return u.Grab(t.Context(), 1)
	})
	granted := 0
	for _, err := range results {
		if err == nil {
			granted++
		} else if !errors.Is(err, mcs.ErrTokenNotAvailable) {
			t.Error(err)
		}
	}
	if granted != 1 {
		t.Errorf("%d terminals were granted the token", granted)
	}
}

func TestAOnePriorityTerminalIsRefusedAfterTheTopIsKilled(t *testing.T) {
	rest, results := afterTheTopIsKilled(t, func(h *lab.Host) error { return callWithOnePriority(t, h) })
	for i, err := range results {
		if !errors.Is(err, mcs.ErrParametersUnacceptable) {
			t.Fatalf("the call to %s gave %v", rest[i].Name, err)
		}
	}
	awaitOneDomain(t, rest)
}

func TestPubFailsOnAChannelThatWouldDiscardItsData(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0})
	pub := func(ch mcs.ChannelID, scheme string) error {
		cmd := rig.Command(t, "pub", "--channel", fmt.Sprint(ch), "--connect", scheme+"://127.0.0.1")
		cmd.Stdin = strings.NewReader("hello\n")
		_, err := site.Gateways[1].Output(cmd)
		return err
	}
	fails := func(ch mcs.ChannelID, scheme, cause string) {
		t.Helper()
		err := pub(ch, scheme)
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 || !strings.Contains(err.Error(), cause) {
			t.Errorf("pub to %d by %s gave %v, want %q", ch, scheme, err, cause)
		}
	}
	fails(1001, "t123", "does not exist") // the id that pub itself is given

	u, err := attach(t, site.Gateways[0].Host)
	rig.Must(t, err)
	private, err := u.Convene(t.Context())
	rig.Must(t, err)
	assigned, err := u.JoinNew(t.Context())
	rig.Must(t, err)
	for _, scheme := range []string{"t123", "map"} {
		fails(60000, scheme, "does not exist")
		fails(private, scheme, "has not admitted")
		for _, ch := range []mcs.ChannelID{assigned, u.ID().Channel()} {
			rig.Must(t, pub(ch, scheme))
			if m := nextMessage(t, u); m.Channel != ch {
				t.Errorf("got a message on %d, want %d", m.Channel, ch)
			}
		}
	}
}

func nextMessage(t *testing.T, u *mcs.User) *mcs.Message {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	for {
		event, err := u.Receive(ctx)
		rig.Must(t, err)
		if m, ok := event.(*mcs.Message); ok {
			return m
		}
	}
}
