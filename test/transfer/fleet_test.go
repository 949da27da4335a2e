package transfer

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const megabyte = 1_000_000

// A fleet is a sending host, and receiving hosts, on one LAN.
type fleet struct {
	t          *testing.T
	site       *rig.Site
	src        string
	from       *lab.Host
	flags      []string // with which every command connects
	listens    bool     // the sender is the gateway
	protection []string // the flag for that
	receivers  []*receiver
}

type receiver struct {
	*lab.Process
	host      *lab.Host
	name, dir string
}

// newFleet gives each host a gateway if scheme is "t123". With "map" there is one
// gateway, and the commands are nodes of its island themselves. With "listen" there is none.
func newFleet(t *testing.T, scheme string, receivers int) *fleet {
	f := &fleet{t: t, src: t.TempDir()}
	host := func(i int) *lab.Host { return f.site.LAN.AddHost(fmt.Sprint("host", i)) }
	switch scheme {
	case "listen":
		f.site = rig.NewSite(t, nil)
		f.listens = true
		f.protection = []string{"--insecure"}
	case "map":
		f.site = rig.NewSite(t, rig.Shape{-1})
		f.flags = []string{"--connect", fmt.Sprint("map://", f.site.Gateways[0].IPv4), "--insecure"}
	default:
		f.site = rig.NewSite(t, append(rig.Shape{-1}, make(rig.Shape, receivers)...))
		host = func(i int) *lab.Host { return f.site.Gateways[i].Host }
	}
	f.from = host(0)
	for i := range receivers {
		f.receivers = append(f.receivers, &receiver{host: host(i + 1), name: fmt.Sprint("r", i), dir: t.TempDir()})
	}
	return f
}

func (f *fleet) command(name string, args ...string) *exec.Cmd {
	gateway := f.flags
	if f.listens && name == "send" {
		gateway = []string{"--listen", ":1504"}
	} else if f.listens {
		gateway = []string{"--connect", fmt.Sprint("map://", f.from.IPv4)}
	}
	return rig.Command(f.t, slices.Concat([]string{name, "--channel", "7"}, gateway, f.protection, args)...)
}

func (f *fleet) recvCommand(r *receiver) *exec.Cmd {
	return f.command("recv", "--dir", r.dir, "--name", r.name, "--count", "1")
}

func (f *fleet) start(receivers ...*receiver) {
	for _, r := range receivers {
		r.Process = r.host.Start(f.recvCommand(r))
	}
	for _, r := range receivers {
		lab.Eventually(f.t, r.name+" has joined, or waits for its gateway", func() bool {
			return strings.Contains(r.Log(), "joined") || (f.listens && strings.Contains(r.Log(), "waiting for map://"))
		})
	}
}

func (f *fleet) write(name string, seed byte, size int64) string {
	path := filepath.Join(f.src, name)
	rig.Must(f.t, os.MkdirAll(filepath.Dir(path), 0o755))
	file, err := os.Create(path)
	rig.Must(f.t, err)
	_, err = io.CopyN(file, rand.NewChaCha8([32]byte{seed}), size)
	rig.Must(f.t, err)
	rig.Must(f.t, file.Close())
	return path
}

// A sending is one run of mapgw send.
type sending struct {
	*lab.Process
	f      *fleet
	out    bytes.Buffer
	before uint64
	began  time.Time
	peaks  map[*lab.Process]int64
	read   int64 // octets that the sender has read, from files and sockets
}

func (f *fleet) send(args ...string) *sending {
	s := &sending{f: f, before: f.site.LAN.Sent(), began: time.Now(), peaks: map[*lab.Process]int64{}}
	cmd := f.command("send", append([]string{"--json", "--timeout", "9m", "--receivers", fmt.Sprint(len(f.receivers))}, args...)...)
	cmd.Stdout = &s.out
	s.Process = f.from.Start(cmd)
	return s
}

// watch notes the memory of every process until the condition holds, or the
// sender ends, which its timeout makes sure of.
func (s *sending) watch(holds func() bool) {
	for ; !holds() && !s.Exited(); time.Sleep(10 * time.Millisecond) {
		processes := []*lab.Process{s.Process}
		for _, r := range s.f.receivers {
			processes = append(processes, r.Process)
		}
		for _, g := range s.f.site.Gateways {
			processes = append(processes, g.Process)
		}
		for _, p := range processes {
			if kib, ok := procNumber(p, "status", "VmHWM:"); ok {
				s.peaks[p] = kib << 10
			}
		}
		if octets, ok := procNumber(s.Process, "io", "rchar:"); ok {
			s.read = octets
		}
	}
}

// procNumber returns the number after a label in one of a process's files, unless it has ended.
func procNumber(p *lab.Process, file, label string) (n int64, ok bool) {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.PID(), file))
	_, value, _ := strings.Cut(string(text), label)
	_, err := fmt.Sscan(value, &n)
	return n, err == nil && !p.Exited()
}

// largest returns the size of the largest file that a pattern matches.
func largest(pattern string) (size int64) {
	names, _ := filepath.Glob(pattern)
	for _, name := range names {
		if info, err := os.Stat(name); err == nil {
			size = max(size, info.Size())
		}
	}
	return size
}

func (r *receiver) partSize() int64 {
	return largest(filepath.Join(r.dir, ".mapgw-partial-7", "*.part"))
}

// awaitPart waits until a receiver has written so much of an unfinished file.
func (s *sending) awaitPart(r *receiver, size int64) {
	s.f.t.Helper()
	s.watch(func() bool { return r.partSize() >= size })
	if s.Exited() {
		s.f.t.Fatalf("the sender ended before %s had %d octets", r.name, size)
	}
}

func (s *sending) finish() (result transfer.Result, err error) {
	s.f.t.Helper()
	s.watch(func() bool { return false })
	err = s.Wait()
	if jsonErr := json.Unmarshal(s.out.Bytes(), &result); jsonErr != nil {
		s.f.t.Fatalf("send ended with %v and printed %q: %v", err, &s.out, jsonErr)
	}
	return result, err
}

// succeed checks that everyone ends well and has everything, and returns what all
// hosts together sent for each octet of the files.
func (s *sending) succeed() (result transfer.Result, cost float64) {
	t := s.f.t
	t.Helper()
	result, err := s.finish()
	if err != nil || len(result.Receivers) != len(s.f.receivers) {
		t.Fatalf("send ended with %v: %+v", err, result)
	}
	cost = float64(s.f.site.LAN.Sent()-s.before) / float64(result.Bytes)
	t.Logf("%d octets in %d files took %v; %d were sent, at %.3f on the wire for each of the files'",
		result.Bytes, result.Files, time.Since(s.began).Round(time.Millisecond), result.Sent, cost)
	s.f.expectWhole(s.f.receivers...)
	return result, cost
}

func (f *fleet) expectWhole(receivers ...*receiver) {
	f.t.Helper()
	want := f.describe(f.src)
	for _, r := range receivers {
		rig.Must(f.t, r.Wait())
		if got := f.describe(r.dir); !maps.Equal(got, want) {
			f.t.Fatalf("%s has %d entries that are not the %d sent: %.500s", r.name, len(got), len(want), fmt.Sprint(got))
		}
	}
}

func (f *fleet) describe(dir string) map[string]string {
	all, buffer := map[string]string{}, make([]byte, 256*rig.KiB)
	rig.Must(f.t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil || path == dir {
			return err
		}
		h := sha256.New()
		if info.Mode().IsRegular() {
			file, err := os.Open(path)
			if err != nil {
				return err
			}
			defer file.Close()
			if _, err := io.CopyBuffer(h, io.LimitReader(file, info.Size()), buffer); err != nil {
				return err
			}
		}
		all[path[len(dir):]] = fmt.Sprintf("%v %v %x", info.Mode(), info.ModTime(), h.Sum(nil))
		return nil
	}))
	return all
}
