package transfer

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func (b *bench) sameFile(dir string, names ...string) bool {
	first, err := os.Lstat(filepath.Join(dir, names[0]))
	b.ok(err)
	for _, name := range names[1:] {
		other, err := os.Lstat(filepath.Join(dir, name))
		b.ok(err)
		if !os.SameFile(first, other) {
			return false
		}
	}
	return true
}

func TestHardLinksAreSentOnceAndKept(t *testing.T) {
	b := newBench(t)
	first := b.write(b.src, "d/a", noise(1, mebibyte))
	b.ok(os.Link(first, filepath.Join(b.src, "d/b")))
	b.ok(os.Link(first, filepath.Join(b.src, "e")))
	dir := t.TempDir()
	for _, sent := range []int64{mebibyte, 0} {
		r := b.receive("r", dir)
		s := b.send(1, func(c *SendConfig) { c.HardLinks = true })
		b.succeed(s, r)
		s.expectSent(sent, sent)
		if !b.sameFile(dir, "d/a", "d/b", "e") {
			t.Fatal("they are copies")
		}
	}
	r := b.receive("r", "")
	b.succeed(b.send(1), r)
	if b.sameFile(r.dir, "d/a", "e") {
		t.Error("they are linked unasked")
	}
}

func TestAHardLinkIsMadeOnlyToWhatHasArrived(t *testing.T) {
	b := newBench(t)
	outer := t.TempDir()
	b.write(outer, "beside", []byte("abcd"))
	r := b.receive("r", filepath.Join(outer, "dir"))
	b.write(r.dir, "theirs", []byte("abcd"))
	b.write(r.dir, "conflict", []byte("abXX"))
	named := func(path, first string) entry {
		e := fileEntry(path, []byte("abcd"))
		e.firstName = first
		return e
	}
	sender := b.offerByHand(named("conflict", "conflict"), named("a", "conflict"), named("b", "theirs"), named("c", "../beside"))
	b.finishByHand(sender)
	b.fails(r.wait(), "and 3 more")
	if got := b.describe(r.dir); len(got) != 2 || r.count(Failed, "which has not arrived") != 3 {
		t.Errorf("the directory holds %v", got)
	}
}

func TestSetIDBitsAndAttributesNeedBothEnds(t *testing.T) {
	all := Metadata{Owners: true, Attributes: true}
	for _, ends := range [][2]Metadata{{all, all}, {all, {}}, {{}, all}} {
		t.Run(fmt.Sprint(ends), func(t *testing.T) {
			b := newBench(t)
			b.ok(os.Chmod(b.write(b.src, "d/f", []byte("x")), fs.ModeSetuid|0o755))
			for _, name := range []string{"d", "d/f"} {
				b.ok(unix.Setxattr(filepath.Join(b.src, name), "user.note", []byte(name), 0))
			}
			r := b.receive("r", "", func(c *ReceiveConfig) { c.Metadata = ends[1] })
			s := b.send(1, func(c *SendConfig) { c.Metadata = ends[0] })
			b.ok(s.wait())
			b.ok(r.wait())

			want := ends[0] == ends[1]
			info, err := os.Stat(filepath.Join(r.dir, "d/f"))
			b.ok(err)
			if kept := info.Mode()&fs.ModeSetuid != 0; kept != want {
				t.Errorf("the mode is %v", info.Mode())
			}
			for _, name := range []string{"d", "d/f"} {
				value := make([]byte, len(name))
				_, err := unix.Getxattr(filepath.Join(r.dir, name), "user.note", value)
				if kept := string(value) == name; kept != want {
					t.Errorf("the attribute of %s is %q: %v", name, value, err)
				}
			}
			if told := r.count(Notice, "at both ends") + s.count(Notice, "at both ends"); (told == 0) != want {
				t.Errorf("%d notices name the flags", told)
			}
		})
	}
}

func TestAbsoluteLinksFollowTheRule(t *testing.T) {
	const absent = fs.ModeIrregular
	for name, c := range map[string]struct {
		send, receive LinkRule
		want          fs.FileMode
	}{
		"refused": {KeepLinks, RefuseLinks, absent}, "kept": {KeepLinks, KeepLinks, fs.ModeSymlink},
		"skipped there": {KeepLinks, SkipLinks, absent}, "skipped here": {SkipLinks, RefuseLinks, absent},
		"followed": {FollowLinks, RefuseLinks, 0},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.write(b.src, "venv/config", nil)
			b.ok(os.Symlink(b.write(t.TempDir(), "python", []byte("program")), filepath.Join(b.src, "venv/python")))
			b.ok(os.Symlink("python", filepath.Join(b.src, "venv/python3")))
			b.ok(os.Symlink(filepath.Join(b.src, "venv"), filepath.Join(b.src, "venv/loop")))
			r := b.receive("r", "", func(cfg *ReceiveConfig) { cfg.AbsoluteLinks = c.receive })
			err := b.send(1, func(cfg *SendConfig) { cfg.AbsoluteLinks = c.send }).wait()
			if name == "refused" {
				b.fails(r.wait(), "--absolute-links")
			} else {
				b.ok(err)
			}
			got := absent
			if info, err := os.Lstat(filepath.Join(r.dir, "venv/python")); err == nil {
				got = info.Mode().Type()
			}
			if got != c.want {
				t.Errorf("the link became %v", got)
			}
		})
	}
}

func TestNothingIsWrittenThroughALinkThatIsKept(t *testing.T) {
	b := newBench(t)
	beside := t.TempDir()
	kept := b.write(beside, "kept", []byte("as it was"))
	before := b.describe(beside)
	r := b.receive("r", "", forced, func(c *ReceiveConfig) { c.AbsoluteLinks = KeepLinks })
	sender := b.attach()
	b.say(sender, &call{batches: 2}, &offer{round: 1, entries: []entry{linkEntry("d", beside), linkEntry("f", kept)}})
	expect[*want](b, sender)
	b.say(sender, &offer{round: 2, batch: 1, entries: []entry{fileEntry("d/new", nil), fileEntry("f", nil), {kind: kindDirectory, path: "d"}}})
	b.finishByHand(sender)
	b.fails(r.wait(), "not a directory")
	if after := b.describe(beside); len(after) != 1 || after["kept"] != before["kept"] {
		t.Errorf("outside are now %v", after)
	}
}

func TestFreeSpaceIsCheckedBeforeAnythingIsWanted(t *testing.T) {
	b := newBench(t)
	const huge = 1 << 59
	dense := entry{path: "dense", size: huge, sum: digest{1}}
	sparse := entry{path: "sparse", size: huge, sum: digest{1}, details: details{holes: huge - 1}}
	for _, c := range []struct {
		call   call
		ignore bool
		lacks  spans
		why    string
	}{
		{call{batches: 1}, false, spans{{huge, 2 * huge}}, "dense no space left on device: the file needs"},
		{call{batches: 2, bytes: huge}, false, nil, "sparse no space left on device: the transfer needs"},
		{call{batches: 2, bytes: huge}, true, spans{{0, 2 * huge}}, ""},
	} {
		r := b.receive("r", "", func(cfg *ReceiveConfig) { cfg.IgnoreSpace = c.ignore })
		sender := b.attach()
		b.say(sender, &c.call, &offer{round: 1, entries: []entry{dense, sparse}})
		if got := expect[*want](b, sender).message.lacks; !slices.Equal(got, c.lacks) || (r.count(Failed, c.why) == 0) != c.ignore {
			t.Errorf("it lacks %v, want %v and %q", got, c.lacks, c.why)
		}
		r.kill()
	}
}
