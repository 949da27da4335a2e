package delivery

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

const (
	// roleVariable makes the test binary a Go program that is a MAP node. It
	// takes a process, since only one thread of the test can be inside a host.
	roleVariable = "MAPGW_LAB_ROLE"
	channels     = 500
	lastMessage  = "last"
)

func play(role, address string) int {
	ctx := context.Background()
	u, err := mapnet.Dial(ctx, address, mapnet.Config{})
	if err == nil {
		err = map[string]func(context.Context, *mcs.User) error{"send": sendOnAll, "receive": receiveOnAll}[role](ctx, u)
	}
	if err == nil {
		err = u.Close(ctx)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

// sendOnAll numbers its messages on each channel, until standard input ends.
func sendOnAll(ctx context.Context, u *mcs.User) error {
	var ended atomic.Bool
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		ended.Store(true)
	}()
	for round, last := 0, false; !last; round++ {
		last = ended.Load()
		for c := mcs.ChannelID(1); c <= channels; c++ {
			message := fmt.Sprint(c, round)
			if last {
				message += lastMessage
			}
			if err := u.Send(ctx, c, []byte(message)); err != nil {
				return err
			}
		}
		time.Sleep(100 * time.Millisecond)
	}
	return nil
}

func receiveOnAll(ctx context.Context, u *mcs.User) error {
	for c := mcs.ChannelID(1); c <= channels; c++ {
		if err := u.Join(ctx, c); err != nil {
			return err
		}
	}
	fmt.Fprintln(os.Stderr, "joined")
	var next [channels + 1]int
	for open := channels; open > 0; {
		e, err := u.Receive(ctx)
		if err != nil {
			return err
		}
		if m, ok := e.(*mcs.Message); ok {
			switch want := fmt.Sprint(m.Channel, next[m.Channel]); string(m.Data) {
			case want:
			case want + lastMessage:
				open--
			default:
				return fmt.Errorf("got %q, want %q", m.Data, want)
			}
			next[m.Channel]++
		}
	}
	return nil
}

func TestFiveHundredChannelsOnDefaultSysctls(t *testing.T) {
	for _, pool := range []string{"239.192.0.0/16", "232.7.0.0/16"} {
		t.Run(pool[:3], func(t *testing.T) {
			site := rig.NewSiteWith(t, rig.Shape{-1}, rig.Config{Groups: pool})
			g := site.Gateways[top]
			self, err := os.Executable()
			rig.Must(t, err)
			node := func(role string) *exec.Cmd {
				cmd := exec.Command(self, fmt.Sprint("map://", g.IPv4))
				cmd.Env = append(os.Environ(), roleVariable+"="+role)
				return cmd
			}
			var nodes []*lab.Process
			for _, name := range []string{"first", "second"} {
				p := site.LAN.AddHost(name).Start(node("receive"))
				p.AwaitLog("joined")
				nodes = append(nodes, p)
			}
			sender := node("send")
			input, err := sender.StdinPipe()
			rig.Must(t, err)
			nodes = append(nodes, site.LAN.AddHost("sender").Start(sender))

			g.Await("and both receivers have every channel by multicast", func(st rig.Status) bool {
				if i := slices.IndexFunc(nodes, (*lab.Process).Exited); i >= 0 {
					t.Fatalf("%s has ended", nodes[i])
				}
				flows, groups := 0, map[string]bool{}
				for _, f := range st.Domains[0].Flows {
					if f.Path == rig.Multicast && len(f.To) == 2 && f.To[0].Path == rig.Multicast && f.To[1].Path == rig.Multicast {
						flows++
					}
				}
				for _, group := range st.Domains[0].Groups {
					groups[group.Address.String()] = true
				}
				return flows == channels && len(groups) == channels
			})
			rig.Must(t, input.Close())
			for _, p := range nodes {
				rig.Must(t, p.Wait())
			}
		})
	}
}
