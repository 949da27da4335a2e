package domain

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// TestRandomDomains drives random requests, merges and disconnections over trees
// of mixed versions, and delivers their PDUs in random order. MAPGW_SEEDS sets
// the number of seeds. MAPGW_TRACE prints every PDU:
//
//	MAPGW_SEEDS=5000 MAPGW_TRACE=1 go test ./internal/mcs/domain -run 'RandomDomains/^4711$'
func TestRandomDomains(t *testing.T) {
	seeds := 150
	if s := os.Getenv("MAPGW_SEEDS"); s != "" {
		var err error
		seeds, err = strconv.Atoi(s)
		must(t, err)
	}
	for seed := range seeds {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, uint64(seed))
			if os.Getenv("MAPGW_TRACE") != "" {
				w.trace = func(format string, args ...any) { t.Logf(format, args...) }
			}
			w.play()
		})
	}
}

func TestSameInputGivesSameOutput(t *testing.T) {
	for seed := range uint64(10) {
		var traces [2][]string
		for i := range traces {
			w := newWorld(t, seed)
			w.trace = func(format string, args ...any) { traces[i] = append(traces[i], fmt.Sprintf(format, args...)) }
			w.play()
		}
		if len(traces[0]) == 0 || !slices.Equal(traces[0], traces[1]) {
			t.Errorf("seed %d: two runs differ", seed)
		}
	}
}

const worldTokens = 3

type world struct {
	network
	rng      *rand.Rand
	clients  []*client
	messages []*message
	calm     bool // no merge has begun since the network was last at rest
	epoch    int  // counts merges and rests
	crowded  bool // some provider has more users than one PDU can list
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{network: network{t: t}, rng: rand.New(rand.NewPCG(seed, 125)), crowded: seed%25 == 24}
	target := parameters{MaxMCSPDUSize: 1056, NumPriorities: 1 + w.rng.IntN(4), MaxHeight: 3 + w.rng.IntN(5)}
	if seed%3 == 1 && !w.crowded {
		target.MaxUserIDs = 8
		target.MaxChannelIDs = 12
		target.MaxTokenIDs = 2
	}
	for i := range 3 + w.rng.IntN(5) {
		cfg := Config{Target: target}
		cfg.Minimum.ProtocolVersion = 1
		cfg.Maximum.ProtocolVersion = oneOf(w, []int{1, 2, 3, 3, 3})
		// Ranges that overlap make merges purge.
		cfg.FirstID = oneOf(w, []channelID{1001, 1003, channelID(40000 + 2000*i), channelID(40000 + 2000*i)})
		for id := range uint16(2) {
			if w.rng.IntN(4) > 0 {
				cfg.Capabilities = append(cfg.Capabilities, mcspdu.RequestCapability{
					ID: capabilityID{Standard: id}, Participation: mcspdu.Participation(id),
					Class: mcspdu.CapabilityClass{Kind: mcspdu.ClassUnsignedMin, Value: i},
				})
			}
		}
		w.add(string(rune('A'+i)), cfg)
	}
	return w
}

func oneOf[T any](w *world, list []T) (v T) {
	if len(list) > 0 {
		v = list[w.rng.IntN(len(list))]
	}
	return v
}

func (w *world) play() {
	if w.crowded {
		w.crowd()
	}
	for range 4 {
		haste := 1 + w.rng.IntN(6) // how well the network keeps up
		for range 150 {
			w.act()
			for range w.rng.IntN(haste + 1) {
				w.deliverOne()
			}
		}
		w.rest()
		w.audit()
	}
	w.checkOrder()
	// The users go first: a provider that loses its upward link forgets all anyway.
	for _, c := range w.clients {
		c.gone = true
		c.node.Drop(c.link)
	}
	w.rest()
	w.audit()
	for _, i := range w.rng.Perm(len(w.ends)) {
		w.ends[i].cut()
	}
	for _, n := range w.nodes {
		wantEmpty(w.t, n.Machine)
	}
	if w.holds != 0 {
		w.t.Errorf("%d holds were never released", w.holds)
	}
}

func (w *world) deliverOne() bool {
	due := w.arrivals()
	if len(due) > 0 {
		w.deliver(oneOf(w, due))
		w.checkGrabbers()
	}
	return len(due) > 0
}

// rest delivers everything and answers every offer.
func (w *world) rest() {
	for busy := true; busy; {
		busy = w.deliverOne()
		if busy {
			continue
		}
		for _, c := range w.live() {
			for _, token := range sorted(c.offered) {
				c.respond(token, w.rng.IntN(2) == 0)
				busy = true
			}
		}
	}
	for _, c := range w.clients {
		c.left = nil
	}
	w.calm = true
	w.epoch++
}

func (w *world) live() (live []*client) {
	for _, c := range w.clients {
		if c.live() {
			live = append(live, c)
		}
	}
	return live
}

func (w *world) attach(n *node) *client {
	c := &client{w: w, name: fmt.Sprint("u", len(w.clients)), node: n, admitted: map[channelID]userID{}}
	c.link = n.Attach(c)
	w.clients = append(w.clients, c)
	c.ask(&mcspdu.AttachUserRequest{}, 0)
	return c
}

// crowd gives one provider a channel and a token with more users than fit a PDU.
func (w *world) crowd() {
	var ids []userID
	for range 250 {
		c := w.attach(w.nodes[0])
		c.ask(&mcspdu.TokenInhibitRequest{Initiator: c.id, Token: 1}, 1)
		ids = append(ids, c.id)
	}
	manager := oneOf(w, w.clients)
	manager.ask(&mcspdu.ChannelConveneRequest{Initiator: manager.id}, 0)
	channel := sorted(manager.manages)[0]
	manager.request(&mcspdu.ChannelAdmitRequest{Initiator: manager.id, Channel: channel, Users: ids})
	for _, c := range w.clients[w.rng.IntN(len(ids)):] {
		c.ask(&mcspdu.ChannelJoinRequest{Initiator: c.id, Channel: channel}, 0)
	}
}

func (w *world) act() {
	n, c := oneOf(w, w.nodes), oneOf(w, w.live())
	switch roll := w.rng.IntN(200); {
	case roll < 5:
		higher := oneOf(w, w.nodes)
		if !n.Top() || (w.top(higher) == n && w.rng.IntN(8) > 0) { // seldom a cycle
			return
		}
		w.log("connect %s below %s", n.name, higher.name)
		w.calm = false
		w.epoch++
		must(w.t, w.connect(n, higher, w.rng.IntN(2) == 0))
	case roll < 6:
		if e := oneOf(w, w.ends); e != nil && !e.link.Ended() {
			w.log("%s leaves %s", e.node.name, e.peer.node.name)
			if w.rng.IntN(2) == 0 {
				e.node.Disconnect(e.link, mcspdu.ReasonUserRequested, nil)
			} else {
				e.cut()
			}
		}
	case roll < 18 || c == nil:
		w.attach(n)
	case roll < 20:
		c = oneOf(w, w.clients) // maybe one that still awaits its id
		w.log("drop %s", c.name)
		c.gone = true
		c.node.Drop(c.link)
	case roll < 23:
		c.leaving = true
		c.request(&mcspdu.DetachUserRequest{Reason: mcspdu.ReasonUserRequested, Users: []userID{c.id}})
	case roll < 120:
		w.useChannel(c, oneOf(w, w.live()))
	default:
		w.useToken(c, oneOf(w, w.live()))
	}
}

func (w *world) useChannel(c, other *client) {
	channel := oneOf(w, []channelID{
		1, 2, channelID(c.id), channelID(other.id), oneOf(w, sorted(other.joined)),
		oneOf(w, sorted(other.admitted)), oneOf(w, sorted(c.admitted)), oneOf(w, sorted(c.admitted)),
	})
	managed := oneOf(w, sorted(c.manages))
	users := []userID{other.id, oneOf(w, w.live()).id}
	switch roll := w.rng.IntN(20); {
	case roll < 6:
		c.ask(&mcspdu.ChannelJoinRequest{Initiator: c.id, Channel: channel}, 0)
	case roll < 8:
		// A leave has no confirm, so behind a postponed join its outcome is unknowable.
		if c.node.Merging() && len(c.asked) > 0 {
			return
		}
		channel = oneOf(w, sorted(c.joined))
		delete(c.joined, channel)
		if c.node.Merging() {
			c.left.add(channel)
		}
		c.request(&mcspdu.ChannelLeaveRequest{Channels: []channelID{channel}})
	case roll < 13:
		c.send(channel, w.rng.IntN(2) == 0, mcspdu.Priority(w.rng.IntN(4)), oneOf(w, []int{0, 0, 0, 1045, 3000}))
	case managed == 0:
		if roll < 16 {
			c.ask(&mcspdu.ChannelConveneRequest{Initiator: c.id}, 0)
		}
	case roll < 17:
		c.request(&mcspdu.ChannelAdmitRequest{Initiator: c.id, Channel: managed, Users: users})
	case roll < 19:
		c.request(&mcspdu.ChannelExpelRequest{Initiator: c.id, Channel: managed, Users: users})
	default:
		c.request(&mcspdu.ChannelDisbandRequest{Initiator: c.id, Channel: managed})
	}
}

func (w *world) useToken(c, other *client) {
	token := tokenID(1 + w.rng.IntN(worldTokens))
	// Most moves come from those who have a part in the token.
	if w.rng.IntN(4) > 0 {
		parties := slices.DeleteFunc(w.live(), func(c *client) bool {
			return !c.grabs.has(token) && !c.offered.has(token) && !c.inhibits.has(token)
		})
		if len(parties) > 0 {
			c = oneOf(w, parties)
		}
	}
	p := mcspdu.TokenRequest{Initiator: c.id, Token: token}
	switch roll := w.rng.IntN(16); {
	case c.offered.has(token) && w.rng.IntN(2) == 0:
		c.respond(token, roll < 9)
	case roll < 5:
		c.ask((*mcspdu.TokenGrabRequest)(&p), token)
	case roll < 6:
		c.ask((*mcspdu.TokenInhibitRequest)(&p), token)
	case roll < 11:
		c.ask(&mcspdu.TokenGiveRequest{Initiator: c.id, Token: token, Recipient: oneOf(w, []userID{c.id, other.id, other.id})}, token)
	case roll < 14:
		c.ask((*mcspdu.TokenReleaseRequest)(&p), token)
	case roll < 15:
		c.ask((*mcspdu.TokenTestRequest)(&p), token)
	default:
		c.request((*mcspdu.TokenPleaseRequest)(&p))
	}
}
