package domain

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A fakeIsland notes each run, with the links that Route gives for it.
type fakeIsland struct {
	m     *Machine
	names map[*Link]string
	runs  []string
}

func (in *fakeIsland) route(from *Link, d *mcspdu.Data) (names []string) {
	for _, l := range in.m.Route(nil, in, from, d) {
		names = append(names, in.names[l])
	}
	slices.Sort(names)
	return names
}

func (*fakeIsland) Witness(*Link) {}

func (in *fakeIsland) SendData(r *Run) {
	d := r.PDUs[0]
	d.Indication = r.Indication
	in.runs = append(in.runs, fmt.Sprint(d.Name(), in.route(r.From, &d)))
}

// islands is a provider with links a1 and a2 in island a, b1 in island b, and
// plain in none. Their users, 1001 to 1004, have joined channel 7.
type islands struct {
	a, b  *fakeIsland
	peers map[string]*peer
}

func newIslands(t *testing.T, top bool) *islands {
	m := machine(Config{})
	names := map[*Link]string{}
	f := &islands{&fakeIsland{m: m, names: names}, &fakeIsland{m: m, names: names}, map[string]*peer{}}
	if !top {
		f.peers["up"] = above(t, m, 2, f.a)
		names[m.Upward()] = "up"
	}
	for i, name := range []string{"a1", "a2", "b1", "plain"} {
		p := below(t, m, 2, []Island{f.a, f.a, f.b, nil}[i])
		f.peers[name] = p
		names[p.link] = name
		if top {
			p.user(7)
		} else {
			p.grant(f.peers["up"], userID(1001+i), 7)
		}
	}
	return f
}

func TestIslandRules(t *testing.T) {
	for _, c := range []struct {
		top     bool
		from    string
		d       *mcspdu.Data
		a, b    string // the run that each island gets
		plain   int
		relayed string // Route's answer to island a, of the data as it arrived
	}{
		{true, "plain", data(1004, 7, ""), "sendDataIndication[a1 a2]", "sendDataIndication[b1]", 0, "[a1 a2]"},
		{true, "a1", data(1001, 7, ""), "", "sendDataIndication[b1]", 1, "[a2]"},
		{true, "a1", indication(data(1001, 7, "")), "", "sendDataIndication[b1]", 1, "[a2]"},
		{true, "a1", data(1002, 7, ""), "", "", 0, "[]"},
		{true, "a1", data(1001, 8, ""), "", "", 0, "[]"},
		{true, "a1", uniform(data(1001, 7, "")), "uniformSendDataIndication[a1 a2]", "uniformSendDataIndication[b1]", 1, "[]"},
		{false, "plain", data(1004, 7, ""), "sendDataRequest[a1 a2 up]", "sendDataIndication[b1]", 0, "[a1 a2 up]"},
		{false, "b1", data(1003, 8, ""), "sendDataRequest[up]", "", 0, "[up]"},
		{false, "b1", data(1003, 1001, ""), "", "", 0, "[]"},
		{false, "a1", data(1001, 7, ""), "", "sendDataIndication[b1]", 1, "[a2 up]"},
		{false, "a1", uniform(data(1001, 7, "")), "uniformSendDataRequest[up]", "", 0, "[up]"},
		{false, "up", data(3000, 7, ""), "", "sendDataIndication[b1]", 1, "[a1 a2]"},
		{false, "up", indication(uniform(data(1001, 7, ""))), "", "uniformSendDataIndication[b1]", 1, "[a1 a2]"},
	} {
		t.Run(fmt.Sprintf("top=%t from %s %s", c.top, c.from, shown{c.d}), func(t *testing.T) {
			f := newIslands(t, c.top)
			if got := fmt.Sprint(f.a.route(f.peers[c.from].link, c.d)); got != c.relayed {
				t.Errorf("Route gives %s, want %s", got, c.relayed)
			}
			f.peers[c.from].say(c.d)
			if got, want := fmt.Sprint(f.a.runs, f.b.runs), fmt.Sprintf("[%s] [%s]", c.a, c.b); got != want {
				t.Errorf("the islands got %s, want %s", got, want)
			}
			for name, p := range f.peers {
				if got := len(take[*mcspdu.Data](p)); got != map[string]int{"plain": c.plain}[name] || p.closed {
					t.Errorf("output %s got %d data PDUs; closed: %t", name, got, p.closed)
				}
			}
		})
	}
}

func TestRouteDuringAMerge(t *testing.T) {
	f := newIslands(t, true)
	a1 := f.peers["a1"]
	up := above(t, a1.m, 2, f.a)
	f.a.names[up.link] = "up"
	if got := fmt.Sprint(f.a.route(a1.link, data(1001, 7, "")), f.a.route(up.link, data(3000, 7, ""))); got != "[a2] []" {
		t.Errorf("the routes from below and above are %s", got)
	}
	a1.say(data(1001, 7, ""), uniform(data(1001, 7, "")))
	if len(f.a.runs)+len(f.b.runs) > 0 {
		t.Error("data was not postponed")
	}
	for a1.m.Merging() {
		up.say((*mcspdu.MergeChannelsConfirm)(one[*mcspdu.MergeChannelsRequest](up)))
	}
	if got := fmt.Sprint(f.a.runs, f.b.runs); got != "[uniformSendDataRequest[up]] [sendDataIndication[b1]]" {
		t.Errorf("after the merge the islands got %s", got)
	}
}

func TestMayHaveGroup(t *testing.T) {
	p := below(t, machine(Config{}), 2, nil)
	p.say(&mcspdu.ChannelConveneRequest{Initiator: p.user(0)})
	for id, want := range map[channelID]bool{0: false, 7: true, 1001: false, 1002: true, 1003: false, 1004: false} {
		if p.m.MayHaveGroup(id) != want {
			t.Errorf("channel %d: want %t", id, want)
		}
	}
}

func TestLateData(t *testing.T) {
	const sender, private, closed = 1001, 2001, 2002
	detach := func(r mcspdu.Reason) mcspdu.PDU {
		return &mcspdu.DetachUserIndication{Reason: r, Users: []userID{sender}}
	}
	left := detach(mcspdu.ReasonUserRequested)
	for name, c := range map[string]struct {
		events  pdus
		channel channelID
		from    string
		valid   bool
	}{
		"after a detach":            {pdus{left}, 7, "own", true},
		"on its private channel":    {pdus{left}, private, "own", true},
		"on another's":              {pdus{left}, closed, "own", false},
		"from another link":         {pdus{left}, 7, "other", false},
		"after a purge":             {pdus{&mcspdu.PurgeChannelsIndication{DetachUsers: []userID{sender}}}, 7, "own", false},
		"after a token purge":       {pdus{detach(mcspdu.ReasonTokenPurged)}, 7, "own", false},
		"once the id is reused":     {pdus{left, &mcspdu.AttachUserConfirm{Initiator: sender}}, 7, "own", false},
		"once it is a channel's":    {pdus{left, &mcspdu.ChannelJoinConfirm{Initiator: 1002, Channel: sender}}, 7, "own", false},
		"expelled before it leaves": {pdus{&mcspdu.ChannelExpelIndication{Channel: private, Users: []userID{sender}}, left}, private, "own", false},
	} {
		t.Run(name, func(t *testing.T) {
			m := machine(Config{})
			in := &fakeIsland{m: m}
			up := above(t, m, 2, in)
			own := below(t, m, 2, nil)
			other := below(t, m, 2, nil)
			listener := below(t, m, 2, nil)
			own.grant(up, sender)
			listener.grant(up, 1002, 7)
			up.say(
				&mcspdu.ChannelAdmitIndication{Initiator: 3000, Channel: private, Users: []userID{sender, 1002}},
				&mcspdu.ChannelAdmitIndication{Initiator: 3000, Channel: closed, Users: []userID{1002}},
				&mcspdu.ChannelJoinConfirm{Initiator: 1002, Requested: private, Channel: private},
				&mcspdu.ChannelJoinConfirm{Initiator: 1002, Requested: closed, Channel: closed},
			)
			other.say(&mcspdu.AttachUserRequest{})
			up.say(c.events...)
			from := map[string]*peer{"own": own, "other": other}[c.from]
			d := data(sender, c.channel, "late")
			routed := len(in.route(from.link, d)) == 1
			from.say(d)
			if heard := len(take[*mcspdu.Data](listener)) == 1; heard != c.valid || routed != c.valid || (len(in.runs) == 1) != c.valid {
				t.Errorf("heard %t, routed %t, sent up %v; want %t", heard, routed, in.runs, c.valid)
			}
			m.Drop(own.link)
			if len(m.departed) > 0 {
				t.Error("the memory outlives the link")
			}
		})
	}
}

// A sink is an Output that only looks at runs.
type sink struct{ see func(*Run) }

func (sink) SendControl(mcspdu.PDU) {}
func (s sink) SendData(r *Run)      { s.see(r) }
func (sink) Close(error)            {}

// fanOut returns a sender, and receivers on channel 7 that all call see.
func fanOut(t testing.TB, cfg Config, receivers int, in Island, see func(*Run)) (sender *peer, id userID) {
	m := machine(cfg)
	for range receivers {
		p := below(t, m, 2, in)
		p.user(7)
		p.link.output = sink{see}
	}
	sender = below(t, m, 2, nil)
	return sender, sender.user()
}

func TestDataSplitsIntoRuns(t *testing.T) {
	var runs []string
	var framed [][]byte
	sender, id := fanOut(t, Config{Target: parameters{NumPriorities: 2}}, 2, nil, func(r *Run) {
		runs = append(runs, fmt.Sprint(len(r.PDUs), r.Priority))
		framed = append(framed, r.Framed(2).Retain().Bytes)
	})
	d, low := *data(id, 7, "x"), *data(id, 7, "x")
	low.Priority = mcspdu.PriorityLow
	sender.m.Data(sender.link, []mcspdu.Data{d, d, d, *data(id, 8, "x"), low, low}, nil)
	if want := []string{"3 top", "3 top", "2 high", "2 high"}; !slices.Equal(runs, want) {
		t.Fatalf("got runs %q, want %q", runs, want)
	}
	if &framed[0][0] != &framed[1][0] || bytes.Equal(framed[1], framed[2]) {
		t.Error("an encoding is not shared within its run, or outlives it")
	}
}

func TestDataIsResegmented(t *testing.T) {
	message := bytes.Repeat([]byte("0123456"), 20000)
	for _, size := range []int{1056, 16384, 65535} {
		for v := mcspdu.Version1; v <= mcspdu.Version3; v++ {
			m := machine(Config{Target: parameters{MaxMCSPDUSize: size}})
			receiver, sender := below(t, m, v, nil), below(t, m, 2, nil)
			receiver.user(7)
			id := sender.user()
			// The lengths straddle the limit, where a longer header tips a PDU over.
			for _, n := range []int{0, size - 30, size - 10, size - 8, size, len(message)} {
				sender.say(data(id, 7, string(message[:n])))
				var got []byte
				pieces := take[*mcspdu.Data](receiver)
				for i, d := range pieces {
					got = append(got, d.UserData...)
					if d.Begin != (i == 0) || d.End != (i == len(pieces)-1) || !d.Indication {
						t.Fatalf("size %d, version %d: piece %d of %d has the wrong flags", size, v, i, len(pieces))
					}
				}
				if len(pieces) == 0 || !bytes.Equal(got, message[:n]) {
					t.Fatalf("size %d, version %d: %d octets arrived as %d", size, v, n, len(got))
				}
				if x := pieces[0].Extra; v == 3 && len(pieces) > 1 && (x == nil || x.TotalDataSize != int64(n)) {
					t.Errorf("size %d: the first piece of %d octets has %+v", size, n, x)
				}
			}
		}
	}
}

func TestUnreliableData(t *testing.T) {
	for _, supported := range []bool{true, false} {
		m := machine(Config{ReferenceID: 9})
		l, _, _ := m.Answer(offer(3))
		must(t, m.SettleExtended(l, &mcspdu.ExtendedParameterAccept{Parameters: mcspdu.ExtendedParameters{UnreliableDataSupported: supported}}))
		v2, v3, sender := below(t, m, 2, nil), below(t, m, 3, nil), below(t, m, 3, nil)
		v2.user(7)
		v3.user(7)
		d := data(sender.user(), 7, "x")
		d.Unreliable = true
		sender.say(d)
		got := one[*mcspdu.Data](v3)
		if one[*mcspdu.Data](v2).Unreliable || got.Unreliable != supported || (supported && got.Extra.DomainReferenceID != 9) {
			t.Errorf("supported %t: version 3 got %+v", supported, got)
		}
	}
}

func TestTheDataPathDoesNotAllocatePerPDU(t *testing.T) {
	for _, see := range []func(*Run){func(*Run) {}, func(r *Run) { r.Framed(2) }} {
		sender, id := fanOut(t, Config{}, 10, nil, see)
		batch := slices.Repeat([]mcspdu.Data{*data(id, 7, "payload")}, 100)
		if got := testing.AllocsPerRun(1000, func() { sender.m.Data(sender.link, batch, nil) }); got != 0 {
			t.Errorf("a run costs %v allocations", got)
		}
	}
	in := &fakeIsland{}
	sender, id := fanOut(t, Config{}, 10, in, nil)
	d := data(id, 7, "")
	links := make([]*Link, 0, 10)
	if got := testing.AllocsPerRun(20, func() { links = sender.m.Route(links[:0], in, sender.link, d) }); got != 0 || len(links) != 10 {
		t.Errorf("Route costs %v allocations for %d links", got, len(links))
	}
}

func BenchmarkData(b *testing.B) {
	for _, receivers := range []int{1, 1000} {
		b.Run(fmt.Sprint("receivers=", receivers), func(b *testing.B) {
			sender, id := fanOut(b, Config{}, receivers, nil, func(r *Run) { r.Framed(2) })
			batch := slices.Repeat([]mcspdu.Data{*data(id, 7, string(make([]byte, 1024)))}, 64)
			b.SetBytes(64 * 1024)
			b.ReportAllocs()
			for b.Loop() {
				sender.m.Data(sender.link, batch, nil)
			}
		})
	}
}
