package host

import (
	"bufio"
	"context"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// serveIntoPipe starts a gateway, and returns the end of its log that nothing reads yet.
// With asJournal, the gateway is told that the pipe leads to the journal.
func serveIntoPipe(t *testing.T, asJournal bool) (*rig.Gateway, *os.File) {
	log, stderr, err := os.Pipe()
	rig.Must(t, err)
	t.Cleanup(func() { log.Close() })
	defer stderr.Close()
	_, err = unix.FcntlInt(stderr.Fd(), unix.F_SETPIPE_SZ, 4096)
	rig.Must(t, err)

	site := rig.NewSite(t, nil)
	g := site.Add(site.LAN.AddHost("gw"), rig.Config{Name: "gw", Domain: "[limits]\nlog_rate = 0"}.String())
	cmd := g.Program.Command(t, "serve", "--config", g.ConfigFile)
	cmd.Stderr = stderr
	if asJournal {
		var pipe unix.Stat_t
		rig.Must(t, unix.Fstat(int(stderr.Fd()), &pipe))
		cmd.Env = append(os.Environ(), fmt.Sprintf("JOURNAL_STREAM=%d:%d", pipe.Dev, pipe.Ino))
	}
	g.Process = g.Start(cmd)
	awaitHealth(t, g, "")
	return g, log
}

// misdial makes calls that each cost the gateway a warning.
func misdial(t *testing.T, g *rig.Gateway, calls int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	for range calls {
		c, err := g.Dial(ctx, "tcp", netip.MustParseAddrPort("127.0.0.1:1503"))
		rig.Must(t, err)
		fmt.Fprint(c, "no TPKT at all")
		rig.Must(t, c.Close())
	}
}

// awaitLine returns the first line that holds the text.
func awaitLine(t *testing.T, log *os.File, lines *bufio.Scanner, text string) string {
	t.Helper()
	rig.Must(t, log.SetReadDeadline(time.Now().Add(lab.Patience)))
	for lines.Scan() {
		if strings.Contains(lines.Text(), text) {
			return lines.Text()
		}
	}
	t.Fatalf("the log never says %q: %v", text, lines.Err())
	return ""
}

func expectTerminalsAreServed(t *testing.T, g *rig.Gateway) {
	t.Helper()
	pub := g.Program.Command(t, "pub", "--channel", "7")
	pub.Stdin = strings.NewReader("hello\n")
	rig.Must(t, g.Start(pub).Wait())
}

func statusOf(t *testing.T, g *rig.Gateway) (s admin.Status) {
	t.Helper()
	rig.Must(t, g.StatusInto(&s))
	return s
}

func TestGatewayServesWhileItsLogIsNotRead(t *testing.T) {
	t.Parallel()
	g, log := serveIntoPipe(t, false)
	misdial(t, g, 100)
	expectTerminalsAreServed(t, g)
	lab.Eventually(t, "lines are dropped and counted", func() bool {
		misdial(t, g, 500)
		return statusOf(t, g).DroppedLogLines > 0
	})
	expectTerminalsAreServed(t, g)
	awaitLine(t, log, bufio.NewScanner(log), "log lines were dropped")

	misdial(t, g, 200) // The log stalls again, and cannot hold up the stop.
	g.Stop()
}

func TestGatewayOutlivesTheReaderOfItsLog(t *testing.T) {
	t.Parallel()
	g, log := serveIntoPipe(t, false)
	rig.Must(t, log.Close())
	// A process that another test is just starting holds the pipe open for a moment.
	lab.Eventually(t, "the lost lines are counted", func() bool {
		misdial(t, g, 1)
		return statusOf(t, g).DroppedLogLines > 0
	})
	expectTerminalsAreServed(t, g)
	g.Stop()
}

func TestLinesHaveAPriorityInTheJournalAlone(t *testing.T) {
	t.Parallel()
	for asJournal, want := range map[bool][3]string{true: {"<6>time=", "<4>time=", "<3>time="}, false: {"time=", "time=", "time="}} {
		g, log := serveIntoPipe(t, asJournal)
		lines := bufio.NewScanner(log)
		var got [3]string
		got[0] = awaitLine(t, log, lines, "level=INFO")
		misdial(t, g, 1)
		got[1] = awaitLine(t, log, lines, "level=WARN")
		g.Configure("not TOML")
		g.Signal(unix.SIGHUP)
		got[2] = awaitLine(t, log, lines, "level=ERROR")
		for i, line := range got {
			if !strings.HasPrefix(line, want[i]) {
				t.Errorf("%q does not begin with %s", line, want[i])
			}
		}
	}
}
