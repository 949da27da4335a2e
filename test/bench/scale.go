package main

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

// crowdMessages is how many messages of 1 KiB each terminal receives.
const crowdMessages = 500

// measureTerminals gives the memory that the terminals add to an empty gateway's.
func measureTerminals(t *trial) figures {
	g := rig.NewGateway(t, lab.New(t).AddHost("gateway"), rig.Config{Name: "gateway"}.String())
	g.Program = t.program()
	g.Env = t.profileEnv("gateway")
	g.Serve()
	empty := g.Process.RSS()
	out, err := g.Output(client{Role: terminalCrowd, Server: "t123://127.0.0.1", Size: rig.KiB, Count: t.count}.command(t))
	rig.Must(t, err)
	took, err := time.ParseDuration(strings.TrimSpace(string(out)))
	rig.Must(t, err)
	result := figures{elapsed: took.Seconds(), memory: float64(g.Process.PeakRSS()-empty) / mebibyte}
	t.writeProfile(g.Process)
	return result
}

// runTerminals prints how long it takes to attach the terminals, each by its
// own connection, and to bring each the messages. Its exit closes them.
func runTerminals(c client) error {
	ctx, cancel := context.WithTimeout(context.Background(), lab.Patience)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	payload := makePayload(crowdMessages * c.Size)
	began := time.Now()
	for i := range c.Count {
		u, err := mcs.Dial(ctx, c.Server)
		if err == nil {
			err = u.Join(ctx, rig.Channel)
		}
		if err != nil {
			return fmt.Errorf("terminal %d: %w", i, err)
		}
		group.Go(func() error { return expectMessages(ctx, u, payload) })
	}
	u, err := mcs.Dial(ctx, c.Server)
	if err != nil {
		return err
	}
	group.Go(func() error {
		for message := range slices.Chunk(payload, c.Size) {
			if err := u.Send(ctx, rig.Channel, message); err != nil {
				return err
			}
		}
		return nil
	})
	if err := group.Wait(); err != nil {
		return err
	}
	_, err = fmt.Println(time.Since(began))
	return err
}

func expectMessages(ctx context.Context, u *mcs.User, due []byte) error {
	for len(due) > 0 {
		events, err := u.ReceiveBatch(ctx)
		if err != nil {
			return err
		}
		for _, event := range events {
			m, ok := event.(*mcs.Message)
			if !ok {
				continue
			}
			if !bytes.HasPrefix(due, m.Data) {
				return fmt.Errorf("user %d received what was not sent", u.ID())
			}
			due = due[len(m.Data):]
		}
	}
	return nil
}

// smallTree is the number of gateways that the control for a larger tree is made of.
const smallTree = 100

// measureGateways also times as many gateways in small trees. They are just as much
// work each, and fill the processor's caches as the large tree does.
func measureGateways(t *trial) figures {
	seconds, each := simulate(t, 1, t.count)
	result := figures{elapsed: seconds, memory: each * float64(t.count) / mebibyte}
	if t.count > smallTree {
		result[elapsedApart], _ = simulate(t, t.count/smallTree, smallTree)
	}
	return result
}

func simulate(t *trial, trees, gateways int) (seconds, octetsEach float64) {
	out, err := exec.CommandContext(t.Context(), builtPath("island.test"), "-test.run=^$",
		fmt.Sprintf("-test.bench=^BenchmarkGateways$/^%dx%d$", trees, gateways), "-test.benchtime=2s").CombinedOutput()
	if err != nil {
		t.Fatalf("the simulator: %v\n%s", err, out)
	}
	nanoseconds, err := parseBenchmark(string(out), "ns/op")
	rig.Must(t, err)
	octetsEach, err = parseBenchmark(string(out), "B/gateway")
	rig.Must(t, err)
	return nanoseconds / 1e9, octetsEach
}

// parseBenchmark finds the figure with a unit in the output of one Go benchmark.
func parseBenchmark(output, unit string) (float64, error) {
	words := strings.Fields(output)
	if i := slices.Index(words, unit); i > 0 {
		return strconv.ParseFloat(words[i-1], 64)
	}
	return 0, fmt.Errorf("no figure in %s in %q", unit, output)
}
