package screen

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
	"github.com/mapgw/mapgw/internal/services/screen/viewer"
	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs/live"
)

// DefaultListen is where a [View] serves VNC viewers, unless its options say otherwise.
const DefaultListen = "127.0.0.1:5900"

// ViewOptions are the settings of a [View]. The zero value is usable.
type ViewOptions struct {
	Listen       string // for VNC viewers
	HTTP         string // for browsers; empty for none
	PasswordFile string
	MaxViewers   int
	// HTTPName and HTTPOrigin are the Names and Origins of [viewer.Config], with commas between them.
	HTTPName, HTTPOrigin string
}

// Check says what is wrong with the options, without looking at files or the network.
func (o ViewOptions) Check() error {
	if o.MaxViewers < 0 {
		return fmt.Errorf("the most viewers cannot be %d", o.MaxViewers)
	}
	if o.HTTP != "" {
		if err := checkAddress("http", o.HTTP); err != nil {
			return err
		}
	}
	for _, name := range splitList(o.HTTPName) {
		if strings.ContainsAny(name, ":/*") {
			return fmt.Errorf("http-name: %q is not a host's name alone, such as class.example.org", name)
		}
	}
	for _, origin := range splitList(o.HTTPOrigin) {
		if !isOrigin(origin) {
			return fmt.Errorf("http-origin: %q is not a site as browsers name it, such as http://localhost:8000: "+
				"a scheme and one host, with no path, and a port only if it is not the scheme's own", origin)
		}
	}
	return checkAddress("listen", cmp.Or(o.Listen, DefaultListen))
}

// isOrigin reports whether a browser could send text as its Origin (RFC 6454, 6.2), but for a final slash.
func isOrigin(text string) bool {
	site, err := url.Parse(text)
	if err != nil || site.Hostname() == "" || strings.Contains(site.Host, "*") {
		return false
	}
	hasOwnPort := slices.Contains([]string{"http:80", "https:443"}, site.Scheme+":"+site.Port())
	return !hasOwnPort && strings.EqualFold(strings.TrimSuffix(text, "/"), site.Scheme+"://"+site.Host)
}

// A View serves the presented screen to VNC viewers and browsers.
type View struct {
	env      service.Env
	picture  *picture.Picture
	server   *viewer.Server
	vnc, web net.Listener // web may be nil
	report   report

	notAllowed atomic.Uint64 // callers that the listeners have refused, which the server never sees
}

// NewView reads the password and binds the listeners, which Run closes.
func NewView(env service.Env, options ViewOptions) (*View, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	password, err := ReadPassword(options.PasswordFile, env.Log)
	if err != nil {
		return nil, err
	}
	v := &View{env: env, picture: picture.New()}
	v.env.Admit = func(peer netip.Addr) error {
		err := env.Admit(peer)
		if err != nil {
			v.notAllowed.Add(1)
		}
		return err
	}
	v.report.log = env.Log
	v.report.status.State = stateConnecting
	v.server = viewer.NewServer(v.picture, viewer.Config{
		Password: password, MaxViewers: options.MaxViewers, Log: env.Log,
		Names: splitList(options.HTTPName), Origins: splitList(options.HTTPOrigin),
	})
	v.vnc, err = v.listen("VNC viewers", cmp.Or(options.Listen, DefaultListen), password)
	if err != nil {
		return nil, err
	}
	if options.HTTP != "" {
		v.web, err = v.listen("browsers", options.HTTP, password)
		if err != nil {
			_ = v.vnc.Close()
			return nil, err
		}
	}
	return v, nil
}

func splitList(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
}

func (v *View) listen(whom, address, password string) (net.Listener, error) {
	listener, err := v.env.Listen(address)
	if err != nil {
		return nil, fmt.Errorf("cannot serve %s: %w", whom, err)
	}
	bound := listener.Addr().(*net.TCPAddr)
	v.report.status.Listen = append(v.report.status.Listen, bound.String())
	v.env.Log.Info("listening for "+whom, "address", bound)
	if password == "" && !bound.IP.IsLoopback() {
		v.env.Log.Warn("there is no password, so every host that is allowed can watch", "address", bound)
	}
	return listener, nil
}

// Status counts as Dropped the messages that were lost here, and the frames that viewers have skipped.
func (v *View) Status() service.Status {
	status, traffic := v.report.snapshot()
	served := v.server.Status()
	if frame := v.picture.Frame(); !frame.Waiting {
		status.Presenter = frame.Name
		status.Width = frame.Size.X
		status.Height = frame.Size.Y
		status.Sources = 1
	}
	status.Frames = v.picture.Frame().Number - 1
	status.InBytes = traffic.ReceivedBytes
	status.OutBytes = served.Bytes
	status.Repaired = traffic.Repaired
	status.Dropped = traffic.Dropped + served.SkippedFrames
	status.ViewersRefused = served.Refused + v.notAllowed.Load()
	status.ViewersDropped = served.Dropped
	for _, w := range served.Viewers {
		protocol := "vnc"
		if w.Web {
			protocol = "websocket"
		}
		status.Viewers = append(status.Viewers, service.Viewer{Address: w.Peer, Protocol: protocol, SentBytes: w.Bytes, Dropped: w.SkippedFrames})
	}
	return status
}

// Run keeps the viewers connected whatever becomes of the presenter or the gateway.
func (v *View) Run(ctx context.Context) error {
	running, stop := context.WithCancelCause(ctx)
	var tasks sync.WaitGroup
	tasks.Go(func() { stop(v.server.ServeVNC(running, v.vnc)) })
	if v.web != nil {
		tasks.Go(func() { stop(v.server.ServeWeb(running, v.web)) })
	}
	stop(v.follow(running))
	tasks.Wait()
	return failure(ctx, context.Cause(running))
}

func (v *View) follow(ctx context.Context) error {
	channel, err := live.Open(live.Config{Client: v.env.Client, Channel: v.env.Channel, Deadline: repairTime})
	if err != nil {
		return err
	}
	defer leave(ctx, channel)
	v.report.watch(channel)

	running, stop := context.WithCancelCause(ctx)
	f := newFollower(v)
	var tasks sync.WaitGroup
	tasks.Go(func() {
		stop(v.report.receive(running, channel, func(event live.Event) { deliver(running, f.events, event) }))
	})
	tasks.Go(func() { f.errands.run(running) })
	f.run(running)
	tasks.Wait()
	return context.Cause(running)
}
