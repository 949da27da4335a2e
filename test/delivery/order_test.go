package delivery

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A transcript keeps the lines that a sub prints.
type transcript struct {
	mu      sync.Mutex
	lines   []string
	partial []byte
}

func startTranscript(t *testing.T, h *lab.Host) *transcript {
	t.Helper()
	tr := new(transcript)
	rig.Subscribe(t, h, tr, "--channel", fmt.Sprint(rig.Channel))
	return tr
}

func (tr *transcript) Write(b []byte) (int, error) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.partial = append(tr.partial, b...)
	whole := bytes.LastIndexByte(tr.partial, '\n') + 1
	tr.lines = slices.AppendSeq(tr.lines, strings.Lines(string(tr.partial[:whole])))
	tr.partial = tr.partial[whole:]
	return len(b), nil
}

func (tr *transcript) read() []string {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return slices.Clip(tr.lines)
}

func TestUniformDataHasOneOrderOverLossyIPv6(t *testing.T) {
	t.Parallel()
	site := rig.NewSiteWith(t, tree, rig.Config{IPv6: true})
	var transcripts []*transcript
	for _, g := range site.Gateways {
		transcripts = append(transcripts, startTranscript(t, g.Host))
		g.Lose(0.03)
	}
	var inputs []io.WriteCloser
	var pubs []*lab.Process
	for _, i := range []int{top, leaf, lastLeaf} {
		cmd := rig.Command(t, "pub", "--channel", fmt.Sprint(rig.Channel), "--uniform")
		input, err := cmd.StdinPipe()
		rig.Must(t, err)
		inputs, pubs = append(inputs, input), append(pubs, site.Gateways[i].Start(cmd))
	}
	padding, sent := strings.Repeat("x", 500), 0
	send := func(rounds int) {
		for range rounds {
			for sender, input := range inputs {
				_, err := fmt.Fprintln(input, sender, sent, padding)
				rig.Must(t, err)
			}
			sent++
		}
	}
	for _, g := range site.Except(top) {
		lab.Eventually(t, g.Name+" is on multicast", func() bool { send(20); return g.Path(rig.Channel) == rig.Multicast })
	}
	for _, g := range site.Except(top) {
		before := g.Dropped()
		lab.Eventually(t, g.Name+" has lost datagrams", func() bool { send(20); return g.Dropped() >= before+10 })
	}
	for i, pub := range pubs {
		rig.Must(t, inputs[i].Close())
		rig.Must(t, pub.Wait())
	}
	for i, tr := range transcripts {
		lab.Eventually(t, "everything has arrived", func() bool { return len(tr.read()) >= sent*len(pubs) })
		if !slices.Equal(tr.read(), transcripts[top].read()) {
			t.Errorf("gw%d has another order than the top", i)
		}
	}
	next := make([]int, len(pubs))
	for _, line := range transcripts[top].read() {
		sender := line[0] - '0'
		if want := fmt.Sprintln(sender, next[sender], padding); line != want {
			t.Fatalf("got %.20q, want %.20q", line, want)
		}
		next[sender]++
	}
	t.Logf("%d messages from each of three senders", sent)
}

// numbers checks that the lines are whole messages of a stream, in order, and returns their numbers.
func numbers(t *testing.T, lines []string, size int) (all []int64) {
	t.Helper()
	for _, line := range lines {
		n, err := strconv.ParseInt(line[:min(len(line), 9)], 10, 64)
		if err != nil || line != string(rig.AppendMessage(nil, n, size)) {
			t.Fatalf("a message of %d octets is not one that was sent: %.40q", len(line), line)
		}
		if len(all) > 0 && n <= all[len(all)-1] {
			t.Fatalf("message %d came after %d", n, all[len(all)-1])
		}
		all = append(all, n)
	}
	return all
}

func TestUnreliableDataIsWholeAndInOrder(t *testing.T) {
	for _, c := range []struct {
		name  string
		size  int
		block func(*rig.Gateway)
		path  rig.Path
		gaps  bool // they prove that the data goes by UDP, and is not repaired
	}{
		{"multicast", 4000, func(*rig.Gateway) {}, rig.Multicast, true},
		{"multicast, larger than a PDU", 20_000, func(*rig.Gateway) {}, rig.Multicast, true},
		{"UDP unicast", 4000, (*rig.Gateway).DropMulticast, rig.Unicast, true},
		{"no UDP", 4000, (*rig.Gateway).DropUDP, rig.Unicast, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			const sender, window = 1, 100
			site := rig.NewSite(t, rig.Shape{-1, 0, 0})
			var transcripts []*transcript
			for _, g := range site.Except(sender) {
				transcripts = append(transcripts, startTranscript(t, g.Host))
			}
			for _, g := range site.Gateways {
				c.block(g)
				g.Lose(0.02)
			}
			s := site.Publish(site.Gateways[sender].Host, rig.Format{Size: c.size, Lines: true}, nil, "--unreliable")
			s.Feed(1<<40, c.size, 4*time.Millisecond)
			s.AwaitPath(c.path, site.Except(sender)...)
			for _, tr := range transcripts {
				from := len(tr.read())
				s.Await(fmt.Sprintf("most messages arrive, with gaps: %t", c.gaps), func() bool {
					lines := tr.read()[from:]
					if len(lines) < window {
						return false
					}
					got := numbers(t, lines[len(lines)-window:], c.size)
					missing := got[window-1] - got[0] + 1 - window
					return missing < window && (missing > 0) == c.gaps
				})
			}
			s.ExpectPath(c.path, site.Except(sender)...)
			s.Finish()
			for _, tr := range transcripts {
				t.Logf("%d of %d messages arrived", len(numbers(t, tr.read(), c.size)), s.Sent())
			}
		})
	}
}
