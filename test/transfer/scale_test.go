//go:build slow

package transfer

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// timeOthers sends 200 MB over ports of 400 Mbit/s, and returns how long all receivers
// but the first took.
func timeOthers(t *testing.T, firstPort uint64, snooping bool) time.Duration {
	const port = 400_000_000
	f := newFleet(t, "listen", 4)
	if snooping {
		f.site.LAN.Snoop(lab.Snooping{Membership: 10 * time.Second, Querier: true})
	}
	f.from.Shape(port)
	f.receivers[0].host.SlowPort(firstPort)
	image := f.write("image", 1, 200*megabyte)
	f.start(f.receivers...)
	s := f.send("--leave-behind", image)
	s.watch(func() bool {
		return !slices.ContainsFunc(f.receivers[1:], func(r *receiver) bool { return !r.Exited() })
	})
	took := time.Since(s.began)
	s.succeed()
	return took
}

func TestScaleOfASlowPortThatIsLeftBehind(t *testing.T) {
	for name, snooping := range map[string]bool{"flooding": false, "snooping": true} {
		t.Run(name, func(t *testing.T) {
			usual := timeOthers(t, 400_000_000, snooping)
			beside := timeOthers(t, 40_000_000, snooping)
			ratio := beside.Seconds() / usual.Seconds()
			t.Logf("the others took %v, and %v beside a slow port: %.2f times as long", usual, beside, ratio)
			if ratio > 2 {
				t.Error("want at most 2")
			}
		})
	}
}

// expectInProportion sends what fill makes, at a tenth of the size and at all of it.
func expectInProportion(t *testing.T, size int64, fill func(f *fleet, size int64) string, check func(f *fleet, size int64)) {
	var took []time.Duration
	for _, size := range []int64{size / 10, size} {
		f := newFleet(t, "listen", 1)
		path := fill(f, size)
		syscall.Sync()
		f.start(f.receivers...)
		s := f.send(path)
		s.watch(func() bool { return f.receivers[0].partSize() > 0 })
		t.Logf("the first data was on the receiver's disk after %v", time.Since(s.began))
		result, err := s.finish()
		rig.Must(t, err)
		took = append(took, time.Since(s.began))
		peak := slices.Max(slices.Collect(maps.Values(s.peaks)))
		t.Logf("%d took %v, with %d octets sent and %d MiB at the larger process", size, time.Since(s.began), result.Sent, peak/rig.MiB)
		if peak >= 100*rig.MiB {
			t.Error("want under 100 MiB")
		}
		rig.Must(t, f.receivers[0].Wait())
		check(f, size)
	}
	ratio := took[1].Seconds() / took[0].Seconds()
	t.Logf("ten times the size took %.1f times as long", ratio)
	if ratio > 15 {
		t.Error("want about 10 at most")
	}
}

func TestScaleOfASparseFile(t *testing.T) {
	fill := func(f *fleet, size int64) string {
		path := f.write("image", 1, size/2000)
		rig.Must(t, os.Truncate(path, size))
		return path
	}
	// To read the holes would take far longer than to send them.
	expectInProportion(t, 20_000*megabyte, fill, func(f *fleet, size int64) {
		arrived := filepath.Join(f.receivers[0].dir, "image")
		rig.Must(t, exec.Command("cmp", "-n", fmt.Sprint(size/1000), filepath.Join(f.src, "image"), arrived).Run())
		var stat syscall.Stat_t
		rig.Must(t, syscall.Stat(arrived, &stat))
		if stat.Size != size || stat.Blocks*512 > size/1000 {
			t.Errorf("it has %d octets, in %d blocks", stat.Size, stat.Blocks)
		}
	})
}

func TestScaleOfManySmallFiles(t *testing.T) {
	expectInProportion(t, 100_000, func(f *fleet, files int64) string {
		for i := range files {
			f.write(fmt.Sprintf("tree/%d/%d", i/500, i), byte(i), 1000)
		}
		return filepath.Join(f.src, "tree")
	}, func(f *fleet, _ int64) { f.expectWhole(f.receivers...) })
}
