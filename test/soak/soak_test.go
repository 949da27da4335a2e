//go:build soak

package soak

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	mapnet "github.com/mapgw/mapgw/map"
)

var (
	duration = flag.Duration("soak.time", 10*time.Minute, "how long to go on causing faults")
	seed     = flag.Uint64("soak.seed", 1, "picks the faults")
)

func TestMain(m *testing.M) { rig.Main(m) }

// The first gateways are never killed, so that a leak has the whole run in which to
// show. The last is the top whenever it is alive.
const gateways, survivors = 4, 2

type soak struct {
	t        *testing.T
	rand     *rand.Rand
	stations []*station
	keyFile  string
	key      string
	origins  []*station // of each run of pub
	told     int        // terminals that were disconnected
	// victim is the one gateway whose users the present fault may cut off, or nil.
	victim *station
}

func TestAClusterStaysWholeAndLeaksNothingUnderFaults(t *testing.T) {
	s := &soak{t: t, rand: rand.New(rand.NewPCG(*seed, 125)), key: mapnet.GenerateKey()}
	s.start()
	start := settledLevels(t, s.stations)
	s.awaitWhole()

	faults := []func(){s.kill, s.restart, s.suspend, s.bounce, s.dropUDP, s.reload}
	for end := time.Now().Add(*duration); time.Now().Before(end); {
		for _, i := range s.rand.Perm(len(faults)) {
			faults[i]()
			t.Logf("whole again after %v", s.awaitWhole().Round(100*time.Millisecond))
			s.settle()
		}
	}
	s.finish()
	awaitLevels(t, s.stations, start)
	for _, station := range s.stations {
		station.Stop()
	}
}

func (s *soak) start() {
	s.keyFile = rig.WriteFile(s.t, "key", s.key)
	site := rig.NewSite(s.t, nil)
	var hosts []*lab.Host
	var join []string
	for i := range gateways {
		hosts = append(hosts, site.LAN.AddHost(fmt.Sprint("gw", i)))
		join = append(join, fmt.Sprintf("%q", hosts[i].IPv4))
	}
	for i, h := range hosts {
		g := site.Add(h, rig.Config{
			Name: h.Name, Security: fmt.Sprintf("key_file = %q", s.keyFile),
			Domain: fmt.Sprintf("[cluster]\njoin = [%s]\npriority = %d", strings.Join(join, ", "), i),
		}.String())
		g.Serve()
		s.stations = append(s.stations, &station{Gateway: g, uniform: i%2 == 1})
	}
	s.awaitTree()
}

func (s *soak) awaitTree() {
	for i, station := range s.stations {
		station.Await("has its place", func(st rig.Status) bool { return len(st.Members) == gateways && st.Domains[0].Top == (i == gateways-1) })
		station.AwaitSurvivable()
	}
}

// settle waits until a fault has had all its effects, so that the next is a single failure too.
func (s *soak) settle() {
	s.awaitTree()
	s.awaitWhole()
	s.await("every gap has been announced", s.gapsAreAnnounced)
	s.victim = nil
}

// endure lets a fault last: mostly for less than the timeouts, and at times for more.
func (s *soak) endure(fault string, victim *station) {
	span := []time.Duration{200 * time.Millisecond, time.Second, 4 * time.Second, 15 * time.Second}[s.rand.IntN(4)]
	s.t.Logf("%s %s for %v", fault, victim.Name, span)
	end := time.Now().Add(span)
	s.await("the fault has lasted", func() bool { return time.Now().After(end) })
}

func (s *soak) anyone() *station { return s.stations[s.rand.IntN(gateways)] }

func (s *soak) kill()    { s.replace("killed", (*rig.Gateway).Kill) }
func (s *soak) restart() { s.replace("terminated", (*rig.Gateway).Stop) }

func (s *soak) replace(fault string, end func(*rig.Gateway)) {
	victim := s.stations[survivors+s.rand.IntN(gateways-survivors)]
	s.victim = victim
	end(victim.Gateway)
	victim.away = true
	s.endure(fault, victim)
	victim.Serve()
	victim.away = false
}

func (s *soak) suspend() {
	victim := s.anyone()
	s.victim = victim
	victim.Signal(syscall.SIGSTOP)
	victim.away = true
	s.endure("stopped", victim)
	victim.Signal(syscall.SIGCONT)
	victim.away = false
}

func (s *soak) bounce() {
	victim := s.anyone()
	s.victim = victim
	if s.rand.IntN(2) == 0 {
		victim.Down()
		s.endure("link down at", victim)
		victim.Up()
	} else {
		victim.Unplug()
		s.endure("unplugged", victim)
		victim.Plug()
	}
}

// dropUDP has no victim, since it must cut no one off.
func (s *soak) dropUDP() {
	victim := s.anyone()
	if s.rand.IntN(2) == 0 {
		victim.DropUDP()
		s.endure("no UDP to", victim)
	} else {
		victim.Lose(0.1)
		s.endure("a tenth of UDP lost to", victim)
	}
	victim.Heal()
}

// reload changes the key, in three rounds of reloads.
func (s *soak) reload() {
	s.t.Log("changing the key")
	old := s.key
	s.key = mapnet.GenerateKey()
	for _, text := range []string{old + "\n" + s.key, s.key + "\n" + old, s.key} {
		rig.Must(s.t, os.WriteFile(s.keyFile, []byte(text), 0o600))
		for _, station := range s.stations {
			log := station.Process.Log()
			last := log[max(0, len(log)-200):]
			station.Signal(syscall.SIGHUP)
			s.await(station.Name+" has reloaded", func() bool {
				log := station.Process.Log() // only its end is kept
				return strings.Contains(log[strings.LastIndex(log, last)+len(last):], "configuration reloaded")
			})
		}
	}
}
