package relay

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

const patience = 30 * time.Second

// A bench is a domain in this process, with relays on loopback.
type bench struct {
	*testing.T
	domain *mcs.Domain
	users  chan *mcs.User // each that is attached
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newBench(t *testing.T) *bench {
	t.Parallel()
	p := mcs.NewProvider(mcs.Config{})
	t.Cleanup(func() { _ = p.Close(context.Background()) })
	return &bench{t, must(p.AddDomain(mcs.DomainConfig{Name: "test"})), make(chan *mcs.User, 100)}
}

func (b *bench) await(what string, holds func() bool) {
	b.Helper()
	for end := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(end) {
			b.Fatalf("never: %s", what)
		}
	}
}

func (b *bench) attach(ctx context.Context) (*mcs.User, error) {
	u, err := b.domain.Attach(ctx)
	b.users <- u
	return u, err
}

// start runs a relay until the test ends, and waits until it has joined.
func (b *bench) start(channel mcs.ChannelID, options Options) *Relay {
	env := service.Env{Client: mcs.ClientConfig{Attach: b.attach}, Channel: channel, Log: slog.New(slog.DiscardHandler)}
	r := must(New(env, options))
	done := make(chan error)
	go func() { done <- r.Run(b.Context()) }()
	b.Cleanup(func() {
		if err := <-done; err != nil {
			b.Errorf("Run: %v", err)
		}
	})
	b.await("it joins", func() bool { return r.Status().State != "connecting" })
	return r
}

// input returns a relay, and a socket that feeds it.
func (b *bench) input(channel mcs.ChannelID, scheme string) (*Relay, net.Conn) {
	r := b.start(channel, Options{From: must(ParseSource(scheme + "://127.0.0.1:0"))})
	source := must(net.Dial("udp", r.Status().Listen[0]))
	b.Cleanup(func() { source.Close() })
	return r, source
}

func (b *bench) output(channel mcs.ChannelID, to ...string) *Relay {
	var options Options
	for _, text := range to {
		options.To = append(options.To, must(ParseDestination(text)))
	}
	return b.start(channel, options)
}

// udpPlayer returns a socket and its URL.
func (b *bench) udpPlayer() (net.PacketConn, string) {
	c := must(net.ListenPacket("udp", "127.0.0.1:0"))
	b.Cleanup(func() { c.Close() })
	return c, "udp://" + c.LocalAddr().String()
}

func (b *bench) expectDatagram(c net.PacketConn, want []byte) {
	b.Helper()
	_ = c.SetReadDeadline(time.Now().Add(patience))
	got := make([]byte, 1<<16)
	n, _, err := c.ReadFrom(got)
	if err != nil || !bytes.Equal(got[:n], want) {
		b.Fatalf("got %d bytes %.20q, %v; want %d bytes %.20q", n, got[:n], err, len(want), want)
	}
}

func (b *bench) request(r *Relay, method, path string) (status int, body io.Reader) {
	client := http.Client{Timeout: patience}
	response, err := client.Do(must(http.NewRequest(method, "http://"+r.Status().Listen[0]+path, nil)))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { response.Body.Close() })
	return response.StatusCode, response.Body
}

func (b *bench) httpPlayer(r *Relay) io.Reader {
	_, body := b.request(r, http.MethodGet, "/")
	return body
}

func (b *bench) expectStream(body io.Reader, want []byte) {
	b.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(body, got); err != nil || !bytes.Equal(got, want) {
		b.Fatalf("got %.20q, %v; want %.20q", got, err, want)
	}
}

func TestDatagramsKeepTheirBoundsFromSeveralSources(t *testing.T) {
	b := newBench(t)
	socket, url := b.udpPlayer()
	out := b.output(30, "http://127.0.0.1:0", url)
	body := b.httpPlayer(out)
	_, first := b.input(30, "udp")
	_, second := b.input(30, "udp")
	for i, size := range []int{1316, 0, 1, 65507, 1316, 1316} {
		payload := bytes.Repeat([]byte{byte(size)}, size)
		must([]net.Conn{first, second}[i%2].Write(payload))
		b.expectDatagram(socket, payload)
		b.expectStream(body, payload)
	}
	if s := out.Status(); s.Frames != 6 || s.Sources != 2 || len(s.Viewers) != 2 || s.Dropped != 0 || s.State != "relaying" {
		t.Errorf("%+v", s)
	}
}

func TestRTPLosesItsHeaderForHTTPAlone(t *testing.T) {
	b := newBench(t)
	socket, url := b.udpPlayer()
	body := b.httpPlayer(b.output(30, "http://127.0.0.1:0", url))
	_, source := b.input(30, "rtp")
	const rest = "sqtimessrc"
	for _, packet := range []string{
		"\x80\x21" + rest + "plain ",
		"\x80\xc8" + rest + "a report",
		"\xb1\x21" + rest + "csrc" + "ex\x00\x01data" + "dressed" + "\x00\x02",
	} {
		must(source.Write([]byte(packet)))
		b.expectDatagram(socket, []byte(packet))
	}
	b.expectStream(body, []byte("plain dressed"))
}

func TestPlayerThatNeverReadsLosesDatagramsAlone(t *testing.T) {
	b := newBench(t)
	out := b.output(30, "http://127.0.0.1:0")
	b.httpPlayer(out)
	body := b.httpPlayer(out)
	_, source := b.input(30, "udp")
	for i := 0; out.Status().Dropped == 0; i++ {
		payload := bytes.Repeat([]byte{byte(i)}, 60_000)
		must(source.Write(payload))
		b.expectStream(body, payload)
	}
	if v := out.Status().Viewers; len(v) != 2 || v[0].Dropped == 0 || v[1].Dropped != 0 {
		t.Errorf("%+v", v)
	}
}

func TestPlayersStayConnectedAcrossABreak(t *testing.T) {
	b := newBench(t)
	body := b.httpPlayer(b.output(30, "http://127.0.0.1:0"))
	_, source := b.input(30, "udp")
	must(source.Write([]byte("before")))
	b.expectStream(body, []byte("before"))
	for range 2 {
		_ = (<-b.users).Close(t.Context())
		must(source.Write([]byte("after")))
		b.expectStream(body, []byte("after"))
	}
}

func TestOnlyTheRootIsServedToSoManyPlayers(t *testing.T) {
	b := newBench(t)
	out := b.output(30, "http://127.0.0.1:0")
	expect := func(method, path string, want int) {
		t.Helper()
		if status, _ := b.request(out, method, path); status != want {
			t.Fatalf("%s %s: %d, want %d", method, path, status, want)
		}
	}
	expect(http.MethodGet, "/other", http.StatusNotFound)
	expect(http.MethodPost, "/", http.StatusMethodNotAllowed)
	expect(http.MethodHead, "/", http.StatusOK)
	for range maxPlayers {
		expect(http.MethodGet, "/", http.StatusOK)
	}
	expect(http.MethodGet, "/", http.StatusServiceUnavailable)
	if s := out.Status(); s.ViewersRefused != 1 {
		t.Errorf("%d players count as refused", s.ViewersRefused)
	}
}

func TestLoopIntoAnotherInputIsBroken(t *testing.T) {
	b := newBench(t)
	looped, _ := b.input(30, "udp")
	b.output(30, "udp://"+looped.Status().Listen[0])
	b.await("the input knows of the output", func() bool {
		looped.input.tally.Lock()
		defer looped.input.tally.Unlock()
		return looped.input.guard.outputs.count(time.Now()) > 0
	})
	_, source := b.input(30, "udp")
	must(source.Write([]byte("once")))
	b.await("the copy is dropped", func() bool { return looped.Status().Refused == 1 })
	if s := looped.Status(); s.Frames != 0 || !strings.Contains(s.Problem, "loop") {
		t.Errorf("%+v", s)
	}
}

func TestLoopThroughAnotherChannelIsBroken(t *testing.T) {
	b := newBench(t)
	first, source := b.input(30, "udp")
	second, _ := b.input(31, "udp")
	b.output(30, "udp://"+second.Status().Listen[0])
	b.output(31, "udp://"+first.Status().Listen[0])
	must(source.Write([]byte("once")))
	b.await("a copy is refused", func() bool { return first.Status().Refused == 1 })
	if s := first.Status(); s.Frames != loneCopies {
		t.Errorf("%+v", s)
	}
}

func TestInputCountsDatagramsAlone(t *testing.T) {
	b := newBench(t)
	in, source := b.input(30, "udp")
	must(source.Write([]byte("seven b")))
	b.await("it is sent", func() bool { return in.Status().OutBytes >= 7 })
	if s := in.Status(); s.Frames != 1 || s.InBytes != 7 || s.OutBytes != 7 {
		t.Errorf("%+v", s)
	}
}

func TestLoopbackRouteOfAnotherHostRefusesNoSource(t *testing.T) {
	b := newBench(t)
	in, source := b.input(30, "udp")
	r := route{
		from: netip.MustParseAddrPort(source.LocalAddr().String()), toPort: in.input.guard.port,
		host: thisHost() + 1,
	}
	in.input.handle(&live.Other{Event: &mcs.Message{Data: r.message()}})
	must(source.Write([]byte("honest")))
	b.await("it has come", func() bool { return in.Status().Frames+in.Status().Refused == 1 })
	if s := in.Status(); s.Refused != 0 {
		t.Errorf("%+v", s)
	}
}

func TestSourceOutsideAllowIsRefused(t *testing.T) {
	env := service.Env{Admit: func(netip.Addr) error { return errors.New("not listed") }, Log: slog.New(slog.DiscardHandler)}
	r := must(New(env, Options{From: must(ParseSource("udp://127.0.0.1:0"))}))
	defer r.input.socket.Close()
	admitted := r.input.admit(time.Now(), netip.MustParseAddrPort("192.0.2.7:5004"), nil, 0)
	if s := r.Status(); admitted || s.Refused != 1 || s.Dropped != 0 || !strings.Contains(s.Problem, "192.0.2.7:5004 was refused: not listed") {
		t.Errorf("admitted: %t; %+v", admitted, s)
	}
}

func TestBacklogLeavesAtThreeTimesItsPace(t *testing.T) {
	s := must(newUDPSender(nil, must(ParseDestination("udp://127.0.0.1:9")))).spacing
	start := time.Unix(1e9, 0)
	now := start
	for i := range uint32(900) {
		now = now.Add(max(s.wait(now, queued{datagram: datagram{at: 1000*i - 5000}}), 0))
	}
	if took := now.Sub(start); took < 290*time.Millisecond || took > 300*time.Millisecond {
		t.Errorf("900 ms of datagrams left in %v", took)
	}
}
