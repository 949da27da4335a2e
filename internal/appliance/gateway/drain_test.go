package gateway

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/mcs"
)

func statusOf(t *testing.T, g *Gateway) admin.Status {
	s, err := g.Status(patient(t))
	must(t, err)
	return s
}

// startMembers starts a cluster with a fan-out of 2, whose top is the first gateway.
func startMembers(t *testing.T, n int) (all []*Gateway) {
	t.Parallel()
	settings := "priority = 1"
	for i := range n {
		const text = "name = 'gw%d'\n%ssecurity.insecure = true\ncluster = {port = 0, fanout = 2, %s}\n%s"
		all = append(all, start(t, fmt.Sprintf(text, i, freePorts, settings, ops)))
		settings = fmt.Sprintf("join = ['%v']", all[0].cluster.Load().Address())
	}
	eventually(t, "one tree that can survive a loss", func() bool {
		return tops(t, 0, all...) == 1 && !slices.ContainsFunc(all, func(g *Gateway) bool {
			s := statusOf(t, g)
			return !s.Domains[0].Survival.Survives || len(s.Problems) > 0
		})
	})
	return all
}

// converse has the first user send numbered messages to the others, before, during and after f.
func converse(t *testing.T, users []*mcs.User, f func()) {
	ctx := patient(t)
	var talk sync.WaitGroup
	for _, u := range users[1:] {
		must(t, u.Join(ctx, 8))
		talk.Go(func() {
			if err := hearAll(ctx, u); err != nil {
				t.Error(err)
			}
		})
	}
	during, done := context.WithCancel(ctx)
	talk.Go(func() {
		var err error
		for i := 0; err == nil && during.Err() == nil; i++ {
			err = users[0].Send(ctx, 8, fmt.Append(nil, i))
			if err == nil && i%10 == 0 {
				err = users[0].Flush(ctx)
			}
		}
		if err == nil {
			err = users[0].Send(ctx, 8, []byte("end"))
		}
		if err != nil {
			t.Error(err)
		}
	})
	defer talk.Wait()
	defer done()
	f()
}

func hearAll(ctx context.Context, u *mcs.User) error {
	next := 0
	for {
		event, err := u.Receive(ctx)
		if err != nil {
			return err
		}
		switch m, isMessage := event.(*mcs.Message); {
		case !isMessage:
		case string(m.Data) == "end":
			return nil
		case string(m.Data) == fmt.Sprint(next):
			next++
		default:
			return fmt.Errorf("user %d got %q, want %d", u.ID(), m.Data, next)
		}
	}
}

func dialAll(t *testing.T, gateways []*Gateway) (users []*mcs.User) {
	for _, g := range gateways {
		users = append(users, dial(t, g, "ops"))
	}
	return users
}

func TestADrainedTopKeepsItsTerminalsAndReturnsWhenUndone(t *testing.T) {
	all := startMembers(t, 4)
	at := all[0].Addresses().Admin
	converse(t, dialAll(t, all), func() {
		must(t, admin.Drain(patient(t), at, admin.DrainBegin))
		s := statusOf(t, all[0])
		hasChild := slices.ContainsFunc(s.Domains[0].Connections, func(c admin.Connection) bool { return c.Scheme == "map" && !c.Upward })
		if d := s.Domains[0]; !s.Draining || d.Top || hasChild || d.Survival.Repairs == 0 || len(s.Problems) > 0 {
			t.Errorf("after the drain the status is %+v", s)
		}
	})
	converse(t, dialAll(t, all), func() {
		must(t, admin.Drain(patient(t), at, admin.DrainUndo))
		await(t, all[0], func(d admin.Domain) bool { return d.Top })
	})
}

func TestAStoppingTopHandsOverAndTheRestCanStopAtOnce(t *testing.T) {
	all := startMembers(t, 4)
	users := dialAll(t, all[1:])
	must(t, users[0].Grab(patient(t), 1))
	converse(t, users, func() {
		must(t, all[0].Close(patient(t)))
		if n := tops(t, 0, all[1:]...); n != 1 {
			t.Errorf("it has left %d tops", n)
		}
	})
	if err := users[1].Grab(patient(t), 1); err == nil {
		t.Error("the token was granted twice")
	}
	var stops sync.WaitGroup
	for _, g := range all[1:] {
		stops.Go(func() {
			if err := g.Close(patient(t)); err != nil {
				t.Error(err)
			}
		})
	}
	stops.Wait()
}

func TestTheLastGatewayThatCouldBeTheTopIsNotDrained(t *testing.T) {
	all := startMembers(t, 2)
	must(t, admin.Drain(patient(t), all[1].Addresses().Admin, admin.DrainBegin))
	eventually(t, "the top knows", func() bool { return statusOf(t, all[0]).Cluster[1].Draining })
	err := admin.Drain(patient(t), all[0].Addresses().Admin, admin.DrainBegin)
	if err == nil || !strings.Contains(err.Error(), "every other gateway is drained") || statusOf(t, all[0]).Draining {
		t.Errorf("the drain gave %v", err)
	}
}
