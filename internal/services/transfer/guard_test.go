package transfer

import (
	"bytes"
	"crypto/sha256"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/pack"
	"github.com/mapgw/mapgw/mcs"
)

func (b *bench) attach() *mcs.User {
	b.Helper()
	user, err := mcs.Dial(b.ctx, b.address, mcs.WithConfig(unhurried))
	b.ok(err)
	b.Cleanup(func() { _ = user.Close(b.ctx) })
	return user
}

type arrival[M message] struct {
	message  M
	priority mcs.Priority
}

// expect passes over all until a message of the given type.
func expect[M message](b *bench, user *mcs.User) arrival[M] {
	b.Helper()
	for {
		event, err := user.Receive(b.ctx)
		b.ok(err)
		if e, ok := event.(*mcs.Message); ok {
			m, _ := parseMessage(e.Data)
			if m, ok := m.(M); ok {
				return arrival[M]{m, e.Priority}
			}
		}
	}
}

func fileEntry(path string, data []byte) entry {
	return entry{path: path, mode: 0o644, modified: time.Unix(1e9, 0), size: int64(len(data)), sum: sha256.Sum256(data)}
}

func linkEntry(path, target string) entry {
	return entry{kind: kindLink, path: path, modified: time.Unix(1e9, 0), target: target}
}

// offerByHand plays a sender that checks nothing, as far as the answer to its offer.
func (b *bench) offerByHand(entries ...entry) *mcs.User {
	user := b.attach()
	b.say(user, &call{name: "\x1b[2Jsender\n", batches: 1}, &offer{round: 1, entries: entries})
	expect[*want](b, user)
	return user
}

func (b *bench) say(user *mcs.User, messages ...message) {
	for _, m := range messages {
		b.ok(user.Send(b.ctx, testChannel, appendMessage(nil, m)))
	}
}

func TestNothingLeadsOutsideTheDirectory(t *testing.T) {
	b := newBench(t)
	outer := t.TempDir()
	dir, beside := filepath.Join(outer, "dir"), filepath.Join(outer, "beside")
	b.write(beside, "kept", []byte("as it was"))
	before := b.describe(beside)
	r := b.receive("r", dir, forced)
	b.ok(os.Symlink("../beside", filepath.Join(dir, "exit")))
	b.ok(os.Symlink("../beside/kept", filepath.Join(dir, "replaced")))

	allowed := []entry{linkEntry("a/up", ".."), fileEntry("replaced", nil), fileEntry("twice", nil), fileEntry("\x1b]0;title\a", nil)}
	refused := []entry{
		fileEntry("../beside/new", nil), fileEntry(beside+"/new", nil), fileEntry("a/../../new", nil),
		fileEntry("", nil), fileEntry(".", nil), fileEntry("a//b", nil), fileEntry("nul\x00", nil), fileEntry("twice", nil),
		fileEntry("exit/new", nil), fileEntry("a/up/new", nil), fileEntry(statePrefix+"7/id", nil),
		linkEntry("absolute", beside), linkEntry("a/high", "../../beside"), linkEntry("chained", "a/up/../beside"),
		linkEntry("a/up/shallow", "../beside"), linkEntry("through", "exit/kept"), linkEntry("blank", ""),
		{kind: kindDirectory, path: "exit", mode: 0o777}, {kind: kindDirectory, path: "..", mode: 0o777},
	}
	sender := b.offerByHand(append(allowed, refused...)...)
	b.say(sender, &poll{2})
	var last *report
	for last == nil || last.round != 2 {
		last = expect[*report](b, sender).message
	}
	b.say(sender, &end{})
	b.fails(r.wait(), "not a plain path")

	if last.failed != int64(len(refused)) || last.files != 3 {
		t.Errorf("reported %+v, want %d failures and 3 files", last, len(refused))
	}
	after := b.describe(beside)
	if around, _ := os.ReadDir(outer); len(around) != 2 || len(after) != 1 || after["kept"] != before["kept"] {
		t.Errorf("outside are now %v and %v", around, after)
	}
	if inside := b.describe(dir); len(inside) != len(allowed)+len([]string{"a", "exit"}) {
		t.Errorf("inside are %q", inside)
	}
}

func TestDataBeyondAFileIsDropped(t *testing.T) {
	b := newBench(t)
	r := b.receive("r", "")
	sender := b.offerByHand(fileEntry("f", []byte("abcd")))
	b.say(sender, &chunk{maxOffset, []byte("far")}, &chunk{2, []byte("cdefgh")}, &chunk{0, []byte("abXX")})
	r.await(Received, "f")
	if got, _ := os.ReadFile(filepath.Join(r.dir, "f")); string(got) != "abcd" {
		t.Errorf("the file holds %q", got)
	}
}

func TestForceReplacesNoPipeOrDevice(t *testing.T) {
	b := newBench(t)
	r := b.receive("r", "", forced)
	b.ok(syscall.Mkfifo(filepath.Join(r.dir, "before"), 0o600))
	sender := b.offerByHand(fileEntry("before", []byte("ab")), fileEntry("meanwhile", []byte("cd")))
	b.ok(syscall.Mkfifo(filepath.Join(r.dir, "meanwhile"), 0o600))
	b.say(sender, &chunk{0, []byte("ab")}, &chunk{2, []byte("cd")})
	b.eventually("both have a result", func() bool { return r.count(Failed, "")+r.count(Received, "") == 2 })
	for _, name := range []string{"before", "meanwhile"} {
		if got := b.describe(r.dir)[name]; !strings.HasPrefix(got, "p") || r.count(Failed, "recv --to") != 2 {
			t.Errorf("%s is now %s", name, got)
		}
	}
}

// finishByHand ends a transfer once the receiver has settled all of it.
func (b *bench) finishByHand(sender *mcs.User) {
	const lastRound = 100
	b.say(sender, &poll{lastRound})
	for last := new(report); last.round != lastRound; {
		last = expect[*report](b, sender).message
	}
	b.say(sender, &end{})
}

func TestBadContentFailsWithItsCause(t *testing.T) {
	frame := new(pack.Packer).Pack(prose(blockSize))
	for why, m := range map[string]message{
		"should hold 4 octets holds": &packed{0, 4, frame},
		"is damaged or larger":       &packed{0, 4, bytes.Repeat(frame, 1000)},
		"message of code 15":         &packed{0, blockSize + 1, frame},
		"message of code 14":         &blank{0, maxOffset},
		"does not have the SHA-256":  &blank{0, 1000},
	} {
		t.Run(why, func(t *testing.T) {
			b := newBench(t)
			r := b.receive("r", "")
			sender := b.offerByHand(fileEntry("f", []byte("abcd")))
			b.say(sender, m, &chunk{0, []byte("abcd")})
			b.finishByHand(sender)
			b.fails(r.wait(), why)
		})
	}
}
