package transfer

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestAFullDiskIsNamedAtBothEndsAndTheOthersFinish(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "t123", 3)
	full, others := f.receivers[0], f.receivers[1:]
	full.Process = full.host.Start(onSmallDisk(f.recvCommand(full), full.dir))
	f.start(others...)
	result, err := f.send(f.write("big image", 1, 16*megabyte), f.write("note", 2, 1000)).finish()
	if fmt.Sprint(err) != "exit status 1" {
		t.Errorf("send ended with %v", err)
	}
	const want = "[{big image no space left on device: the file needs 16.0 MB, and 2.1 MB are free; recv --ignore-space tries all the same}]"
	if got := result.Receivers[0]; got.Name != full.name || got.State != transfer.Incomplete || got.Files != 1 || fmt.Sprint(got.Failures) != want {
		t.Errorf("the sender lists %+v", got)
	}
	if err := full.Wait(); fmt.Sprint(err) != "exit status 1" || !strings.Contains(full.Log(), "big image: no space left on device") {
		t.Errorf("recv ended with %v", err)
	}
	for _, o := range result.Receivers[1:] {
		if o.State != transfer.Complete {
			t.Errorf("the sender lists %+v", o)
		}
	}
	f.expectWhole(others...)
}

func TestAKilledSenderResumesUnlessItsSourceChanged(t *testing.T) {
	t.Parallel()
	const size = 16 * megabyte
	killHalfway := func(t *testing.T) (f *fleet, path string) {
		t.Parallel()
		f = newFleet(t, "map", 2)
		f.start(f.receivers...)
		path = f.write("image", 1, size)
		s := f.send("--rate", "6MB", path)
		for _, r := range f.receivers {
			s.awaitPart(r, size/2)
		}
		s.Signal(syscall.SIGKILL)
		if s.Wait() == nil {
			t.Fatal("the sender finished before it was killed")
		}
		return f, path
	}
	t.Run("resumes", func(t *testing.T) {
		f, path := killHalfway(t)
		if result, _ := f.send(path).succeed(); result.Sent > size/2 {
			t.Errorf("sent %d octets, though half had arrived", result.Sent)
		}
	})
	t.Run("never splices a source that kept only its size and time", func(t *testing.T) {
		f, path := killHalfway(t)
		info, err := os.Stat(path)
		rig.Must(t, err)
		rig.Must(t, os.Chtimes(f.write("image", 2, size), time.Time{}, info.ModTime()))
		if result, _ := f.send(path).succeed(); result.Sent != size {
			t.Errorf("sent %d octets, want the new file exactly once", result.Sent)
		}
	})
}

func TestATransferOutlivesAGateway(t *testing.T) {
	t.Parallel()
	for name, gateway := range map[string]int{"the sender's, which is the top": 0, "a receiver's": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const size = 16 * megabyte
			f := newFleet(t, "t123", 2)
			f.start(f.receivers...)
			s := f.send("--rate", "8MB", f.write("image", 1, size))
			for _, r := range f.receivers {
				s.awaitPart(r, size/2)
			}
			f.site.Gateways[gateway].Kill()
			f.site.Gateways[gateway].Serve()
			if result, _ := s.succeed(); result.Sent > size*3/2 {
				t.Errorf("sent %d octets, though half had arrived", result.Sent)
			}
		})
	}
}

func TestATransferGoesOnThroughTheSecondGateway(t *testing.T) {
	t.Parallel()
	const size = 8 * megabyte
	f := newFleet(t, "map", 2)
	below := rig.Config{Uplink: fmt.Sprint("map://", f.site.Gateways[0].IPv4)}
	first := f.site.Join(f.site.LAN.AddHost("first"), below)
	second := f.site.LAN.AddHost("second")
	f.flags = []string{"--connect", fmt.Sprintf("map://%v,map://%v", first.IPv4, second.IPv4), "--insecure"}
	f.start(f.receivers...)
	s := f.send("--rate", "32Mbps", f.write("image", 1, size))
	for _, r := range f.receivers {
		s.awaitPart(r, size/2)
	}
	first.Kill()
	f.site.Join(second, below) // only now, so that every command has begun at the first
	if result, _ := s.succeed(); result.Sent > size*3/2 {
		t.Errorf("sent %d octets, though half had arrived", result.Sent)
	}
	s.AwaitLog("dialling again")
	for _, r := range f.receivers {
		r.AwaitLog("dialling again")
	}
}

func TestEmptyManyAndOddlyNamedFilesArrive(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "t123", 2)
	for i := range 10_000 {
		f.write(fmt.Sprintf("tree/dossier %d/fichier n° %d été", i%50, i), byte(i), int64(i%700))
	}
	f.start(f.receivers...)
	s := f.send(filepath.Join(f.src, "tree"), f.write("empty", 0, 0), f.write("Ångström  naïve 日本.txt", 1, 10))
	if result, _ := s.succeed(); result.Files != 10_002 || result.Sent != result.Bytes {
		t.Errorf("got %+v", result)
	}
}
