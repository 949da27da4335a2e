package screen

import (
	"context"
	"errors"
	"image"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/screentest"
	"github.com/mapgw/mapgw/internal/services/screen/tiles"
	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

const channel = 20

var size = image.Pt(300, 200)

// A class is a domain in this process, with a view and a viewer of it.
type class struct {
	*testing.T
	domain *mcs.Domain
	view   *View
	viewer *screentest.Viewer

	viewUser chan *mcs.User // each that the view has had
}

func newClass(t *testing.T) *class {
	t.Parallel()
	provider := mcs.NewProvider(mcs.Config{})
	t.Cleanup(func() { _ = provider.Close(context.Background()) })
	c := &class{T: t, viewUser: make(chan *mcs.User, 8)}
	var err error
	c.domain, err = provider.AddDomain(mcs.DomainConfig{Name: "class"})
	c.must(err)
	c.view, err = NewView(c.env(c.viewUser), ViewOptions{Listen: "127.0.0.1:0"})
	c.must(err)
	c.start(c.view)
	conn, err := net.Dial("tcp", c.view.Status().Listen[0])
	c.must(err)
	c.viewer = screentest.Watch(t, conn)
	return c
}

func (c *class) must(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

// env offers each user that it attaches to users, which may be nil.
func (c *class) env(users chan<- *mcs.User) service.Env {
	attach := func(ctx context.Context) (*mcs.User, error) {
		u, err := c.domain.Attach(ctx)
		offer(users, u)
		return u, err
	}
	return service.Env{Client: mcs.ClientConfig{Attach: attach}, Channel: channel, Log: slog.New(slog.NewTextHandler(c.Output(), nil))}
}

func (c *class) start(s service.Service) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := s.Run(ctx); err != nil {
			c.Error(err)
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	c.Cleanup(stop)
	return stop
}

func (c *class) await(what string, holds func() bool) {
	c.Helper()
	for limit := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(limit) {
			c.Fatalf("waited in vain for %s", what)
		}
	}
}

func (c *class) awaitPicture(what string, want *image.RGBA) {
	c.Helper()
	c.await(what, func() bool { return c.viewer.Shows(c, want) })
}

func (c *class) awaitState(s service.Service, state string) {
	c.Helper()
	c.await(state, func() bool { return s.Status().State == state })
}

// A teacher is a desk, its server and its share.
type teacher struct {
	*screentest.Desk
	*Share
	listener              *pausedListener
	users                 chan *mcs.User
	stopServer, stopShare func()
}

// A pausedListener keeps its port when a server closes it, so that the next can have it.
type pausedListener struct{ *net.TCPListener }

func (l pausedListener) Close() error { return l.SetDeadline(time.Now()) }

func (c *class) listen() *pausedListener {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	c.must(err)
	c.Cleanup(func() { _ = listener.Close() })
	return &pausedListener{listener}
}

// answer takes one call as a server of RFB 3.3, and sends nothing after the rest that it is given.
func (c *class) answer(listener *pausedListener, rest string) {
	c.must(listener.SetDeadline(time.Now().Add(time.Minute)))
	conn, err := listener.Accept()
	c.must(err)
	c.Cleanup(func() { _ = conn.Close() })
	_, err = conn.Write([]byte("RFB 003.003\n" + rest))
	c.must(err)
}

func (c *class) teach(seed uint64, options ShareOptions) *teacher {
	t := &teacher{Desk: screentest.NewDesk(c, seed, size), listener: c.listen(), users: make(chan *mcs.User, 8)}
	t.stopServer = t.Serve(c, t.listener, "")
	options.VNC = t.listener.Addr().String()
	var err error
	t.Share, err = NewShare(c.env(t.users), options)
	c.must(err)
	t.stopShare = c.start(t.Share)
	return t
}

func TestAViewerFollowsTheScreenInEachEncoding(t *testing.T) {
	for _, encoding := range []string{"raw", "zrle", "tight"} {
		t.Run(encoding, func(t *testing.T) {
			c := newClass(t)
			d := c.teach(1, ShareOptions{Encoding: encoding})
			c.awaitPicture("the first picture", d.Frame().Image())
			d.Move(image.Rect(0, 0, 300, 180), image.Pt(0, 20))
			d.Photograph(image.Rect(10, 10, 200, 150))
			c.awaitPicture("the exact photograph", d.Frame().Image())
			d.SetSize(t, image.Pt(130, 333))
			c.awaitPicture("the new size", d.Frame().Image())
			if s := c.view.Status(); s.Presenter != "desk" || s.Height != 333 || len(s.Viewers) != 1 || s.InBytes == 0 {
				t.Errorf("the view's status is %+v", s)
			}
		})
	}
}

func TestAViewCountsTheViewersThatItRefusesAndDrops(t *testing.T) {
	c := newClass(t)
	env := c.env(nil)
	env.Admit = func(netip.Addr) error { return errors.New("it is not allowed") }
	view, err := NewView(env, ViewOptions{Listen: "127.0.0.1:0"})
	c.must(err)
	c.start(view)
	const admitted = "RFB 003.003\n\x01"
	for _, sent := range []string{"GET / HTTP/1.1\r\n", admitted + "\x63"} {
		conn, err := net.Dial("tcp", view.Status().Listen[0])
		c.must(err)
		c.Cleanup(func() { _ = conn.Close() })
		_, err = conn.Write([]byte(sent))
		c.must(err)
	}
	if view.env.Check(netip.MustParseAddr("192.0.2.1")) == nil {
		t.Error("an address that is not allowed may watch")
	}
	c.await("two refusals and a drop", func() bool {
		s := view.Status()
		return s.ViewersRefused == 2 && s.ViewersDropped == 1
	})
}

func TestASecondPresenterWaitsItsTurn(t *testing.T) {
	c := newClass(t)
	first := c.teach(1, ShareOptions{})
	c.awaitState(first, statePresenting)
	second := c.teach(2, ShareOptions{})
	c.awaitState(second, stateNoToken)
	first.Write(image.Rect(0, 0, 50, 50))
	c.awaitPicture("the first screen", first.Frame().Image())
	first.stopShare()
	c.awaitPicture("the second screen", second.Frame().Image())
	second.stopShare()
	c.awaitPicture("the waiting picture", screentest.Waiting(size))
}

func TestAPresenterTakesOverOnce(t *testing.T) {
	c := newClass(t)
	first := c.teach(1, ShareOptions{TakeOver: true})
	c.awaitPicture("the first screen", first.Frame().Image())
	second := c.teach(2, ShareOptions{TakeOver: true})
	c.awaitPicture("the second screen", second.Frame().Image())
	// A photograph takes several of the first's tries for the token to become exact.
	second.Photograph(image.Rect(0, 0, 100, 100))
	c.awaitPicture("its photograph", second.Frame().Image())
	if state := first.Status().State; state != stateNoToken {
		t.Errorf("the first is %s", state)
	}
	if s := first.Status(); s.Width != 0 || s.Height != 0 || s.Sources != 0 {
		t.Errorf("the first still has a screen: %+v", s)
	}
	c.awaitState(second, statePresenting)
	if s := second.Status(); s.Width != size.X || s.Sources != 1 {
		t.Errorf("the second's status is %+v", s)
	}
	second.stopShare()
	c.awaitPicture("the first screen again", first.Frame().Image())
}

func TestAShareCallsItsServerAgain(t *testing.T) {
	c := newClass(t)
	d := c.teach(1, ShareOptions{})
	c.awaitPicture("the screen", d.Frame().Image())
	d.stopServer()
	c.awaitPicture("the waiting picture", screentest.Waiting(size))
	if s := d.Status(); s.State != stateNoServer || !strings.Contains(s.Problem, "the VNC server at") {
		t.Errorf("the share's status is %+v", s)
	}
	c.must(d.listener.SetDeadline(time.Time{}))
	d.Serve(t, d.listener, "")
	c.awaitPicture("the screen again", d.Frame().Image())
}

func TestAServerThatSendsNoPictureKeepsNoOneWaiting(t *testing.T) {
	c := newClass(t)
	listener := c.listen()
	mute, err := NewShare(c.env(nil), ShareOptions{VNC: listener.Addr().String()})
	c.must(err)
	mute.pictureTime = 50 * time.Millisecond
	c.start(mute)
	const noSecurity, sixteenSquare = "\x00\x00\x00\x01", "\x00\x10\x00\x10"
	formatAndName := strings.Repeat("\x00", 20)
	c.answer(listener, noSecurity+sixteenSquare+formatAndName)
	c.await("the cause", func() bool { return strings.Contains(mute.Status().Problem, "was asked for its picture") })
	next := c.teach(1, ShareOptions{})
	c.awaitPicture("the next presenter's screen", next.Frame().Image())
}

func TestAViewerOutlastsABreakAtEitherEnd(t *testing.T) {
	c := newClass(t)
	d := c.teach(1, ShareOptions{})
	c.awaitPicture("the screen", d.Frame().Image())
	for _, users := range []chan *mcs.User{c.viewUser, d.users} {
		_ = (<-users).Close(t.Context())
		d.Write(image.Rect(0, 0, 100, 100))
		c.awaitPicture("what changed during a break", d.Frame().Image())
	}
}

func TestOnlyTheHoldersTilesAreShown(t *testing.T) {
	c := newClass(t)
	d := c.teach(1, ShareOptions{})
	c.awaitPicture("the screen", d.Frame().Image())
	other, err := live.Open(live.Config{Client: c.env(nil).Client, Channel: channel, SendOnly: true})
	c.must(err)
	defer other.Close(t.Context())
	before := c.view.Status().InBytes
	wrong := screentest.NewDesk(t, 2, size).Frame().Image()
	encoder := tiles.NewEncoder(image.NewRGBA(wrong.Rect), "other", func(m []byte) { c.must(other.Send(m)) })
	encoder.Take(wrong, rfb.Update{Changed: []image.Rectangle{wrong.Rect}})
	frames := c.view.Status().Frames
	encoder.Flush(time.Now())
	c.must(other.Send(signalEnd.with(nil)))
	c.await("the other's tiles", func() bool { return c.view.Status().InBytes >= before+other.Stats().SentBytes })
	d.Write(image.Rect(0, 0, 10, 10))
	c.awaitPicture("the holder's next frame", d.Frame().Image())
	if drawn := c.view.Status().Frames - frames; drawn != 1 {
		t.Errorf("%d frames were drawn, where the holder sent one", drawn)
	}
}

func TestAShareNeedsItsServersPassword(t *testing.T) {
	c := newClass(t)
	desk := screentest.NewDesk(t, 1, size)
	listener := c.listen()
	desk.Serve(t, listener, "password")
	share := func(content string) *Share {
		file := filepath.Join(t.TempDir(), "password")
		c.must(os.WriteFile(file, []byte(content), 0o600))
		s, err := NewShare(c.env(nil), ShareOptions{VNC: listener.Addr().String(), PasswordFile: file, EndIfRefused: true})
		c.must(err)
		return s
	}
	if err := share("wrong\n").Run(t.Context()); !errors.Is(err, rfb.ErrNotAdmitted) {
		t.Errorf("a wrong password gives %v", err)
	}
	c.start(share("password\n"))
	c.awaitPicture("the screen", desk.Frame().Image())
}

// Stock servers lock out an address that is refused often, and with it their other viewers on that host.
func TestARefusedShareCallsEverMoreRarely(t *testing.T) {
	c := newClass(t)
	desk := screentest.NewDesk(t, 1, size)
	listener := c.listen()
	share, err := NewShare(c.env(nil), ShareOptions{VNC: listener.Addr().String()})
	c.must(err)
	share.refusalPause = 10 * time.Millisecond
	began := time.Now()
	c.start(share)
	const wantsPassword = "\x00\x00\x00\x02"
	for range 4 {
		c.answer(listener, wantsPassword)
	}
	c.await("the fourth refusal", func() bool {
		s := share.Status()
		return s.State == stateNoServer && strings.Contains(s.Problem, "wants a password") && strings.HasSuffix(s.Problem, "80ms")
	})
	if took := time.Since(began); took < 70*time.Millisecond {
		t.Errorf("four calls took only %v", took)
	}
	desk.Serve(t, listener, "")
	c.awaitPicture("the screen", desk.Frame().Image())
	if problem := share.Status().Problem; problem != "" {
		t.Errorf("it still says: %s", problem)
	}
}

func TestAPasswordIsTextOrAsVNCPasswdWritesIt(t *testing.T) {
	const obscured = "\xdb\xd8\x3c\xfd\x72\x7a\x14\x58"
	for content, want := range map[string]string{
		"secret": "secret", "7 bytes\n": "7 bytes", "secret\r\nmore": "secret", "pässwor": "pässwor", "\n": "",
		obscured: "password", obscured + "viewonly": "password",
	} {
		if got := parsePassword([]byte(content)); got != want {
			t.Errorf("%q gives %q, want %q", content, got, want)
		}
	}
}
