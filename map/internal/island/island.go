package island

import (
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// MCS is the provider above the island: a [domain.Machine].
type MCS interface {
	Control(from *domain.Link, p mcspdu.PDU, hold *credit.Hold)
	Data(from *domain.Link, pdus []mcspdu.Data, hold *credit.Hold)
	Enter(from *domain.Link, pdus []mcspdu.Data, hold *credit.Hold)
	Route(dst []*domain.Link, in domain.Island, from *domain.Link, d *mcspdu.Data) []*domain.Link
	Skip(from *domain.Link, d *mcspdu.Data)
	MayHaveGroup(c mcspdu.ChannelID) bool
	IsPrivate(c mcspdu.ChannelID) bool
	Merging() bool
	Height() int
	MayProxy(from *domain.Link, d *mcspdu.Data) bool
	Drop(l *domain.Link)
	Disconnect(l *domain.Link, r mcspdu.Reason, cause error)
	Reject(l *domain.Link, d mcspdu.Diagnostic, octets []byte, cause error)
	// ControlHold returns the hold of the input that MCS is acting on, if any.
	ControlHold() *credit.Hold
	// Supervising reports whether output waits at some receiver outside an island, which is
	// being timed. That may be what keeps the island from acknowledging.
	Supervising(now time.Time, outside *Island) bool
}

// Network is the multicast interface below the island. No call blocks.
type Network interface {
	// Pools returns the protocols that Allocate has addresses for, the preferred first.
	Pools(unreliable bool) []wire.Protocol
	// Allocate chooses an address for a new group.
	Allocate(p wire.Protocol) (netip.AddrPort, error)
	// Open routes g's datagrams to the island, until Close.
	Open(g wire.Group)
	Close(g wire.Group)
	// Joins are counted. The source matters only for a source-specific group.
	Join(g wire.Group, source netip.Addr) error
	Leave(g wire.Group, source netip.Addr)
	// Source reports whether g is source-specific, and this node's address in it.
	Source(g wire.Group) (own netip.Addr, specific bool)
	// Payload returns the largest MAPData that a datagram can hold now.
	Payload() int
	// Send may drop d, and does not keep it.
	Send(to netip.AddrPort, d reliable.Datagram)
	// Buffer returns the octets that g's receiving socket holds.
	Buffer(g wire.Group) int
}

// Config holds what all nodes of an island agree on, and this node's surroundings.
type Config struct {
	Payload    int // the largest MAPData
	Version    mcspdu.Version
	Priorities int
	MaxMCSPDU  int

	Proxy        Proxy
	MinReceivers int // for a flow to be given a group
	MaxFlows     int // that one neighbour may send
	RepairShare  int // see reliable.Config
	MaxGroups    int
	// Sealed says that only holders of a key can read the datagrams.
	Sealed bool

	MCS      MCS
	Network  Network
	Rand     *rand.Rand
	Log      *slog.Logger
	Counters *Counters
	// Bulletin gets each bulletin that comes, to pass it on and act on it.
	Bulletin func(from *Link, b wire.Bulletin)
}

// An Island routes data among the MAP connections that share an interface, a
// payload size and an MCS version. If their protocols differ, it is the bridge
// between several of Annex A's islands. It implements [domain.Island].
//
// Its owner calls Poll after each batch of input, and at the deadline that Poll
// last returned.
type Island struct {
	cfg Config

	links  []*Link
	byMCS  map[*domain.Link]*Link
	upward *Link // nil at the top of the island

	flows     orderedSet[*flow]
	bySender  flowIndex[mcspdu.UserID]
	byChannel flowIndex[mcspdu.ChannelID]
	streams   map[reliable.StreamID]*flow
	entries   map[entryKey]*pointOfEntry
	begun     map[*domain.Link]int // counts the entries by where their first data came from
	departed  departed
	pins      int    // that MCS has yet to release
	entered   uint64 // counts the runs that MCS has given it
	arrivals  uint64 // counts the packets that have come
	inBulk    bool   // the last batch of datagrams was a large one

	// See flood.go.
	floodedUntil, floodCheckEndsAt time.Time

	slow slowPath

	origins map[*domain.Link]*linkOrigins
	shared  *linkOrigins
	batches [mcspdu.NumPriorities][]*origin // those with PDUs that wait to be packed, oldest first
	// events counts what the next data of a shared origin has to follow.
	events [mcspdu.NumPriorities]uint64
	// expulsions counts the control PDUs that every origin's next data has to follow.
	expulsions uint64
	paused     bool // input from below has waited for a merge

	groups   orderedSet[*group]
	groupsOf map[groupSlot][]*group
	noGroup  error // why the last allocation failed

	touched []*flow // to be served at the next Poll
	busy    []*Link // to be served at the next Poll
	retryAt time.Time
	due     time.Time // no flow, link or group has an earlier deadline

	// Scratch space, which only saves allocations.
	packer      wire.Packer
	header      mcspdu.Data    // of the data that enters
	run         [][]byte       // its PDUs
	route       []*domain.Link // for it
	relayHeader mcspdu.Data    // of a flow that passes through
	relayRoute  []*domain.Link // for it
	routing     uint64         // counts routings, to mark the links that each one names
	permitted   []*Link
	data        wire.Received // a packet that has just come
	waited      wire.Received // a packet that has waited
	pdus        []mcspdu.Data
	assembly    []byte
	assemblies  [][]byte // one for each part of an interleaved batch
	decoder     mcspdu.DataDecoder
	acks        wire.Acks
	heard       []*flow
}

// New returns an island with no connections.
func New(cfg Config) *Island {
	is := &Island{
		cfg:       cfg,
		packer:    wire.Packer{Exact: true},
		byMCS:     map[*domain.Link]*Link{},
		bySender:  flowIndex[mcspdu.UserID]{},
		byChannel: flowIndex[mcspdu.ChannelID]{},
		streams:   map[reliable.StreamID]*flow{},
		entries:   map[entryKey]*pointOfEntry{},
		begun:     map[*domain.Link]int{},
		origins:   map[*domain.Link]*linkOrigins{},
		groupsOf:  map[groupSlot][]*group{},
	}
	is.shared = is.newOrigins(true)
	return is
}

// Empty reports whether the island has no connections, and so no state.
func (is *Island) Empty() bool { return len(is.links) == 0 && len(is.flows) == 0 }

// Busy reports whether input since the last Poll has left work for the next.
func (is *Island) Busy() bool { return len(is.touched) > 0 || len(is.busy) > 0 || is.mayResume() }

func (is *Island) mayResume() bool { return is.paused && !is.cfg.MCS.Merging() }

// Poll does the work that input and time have made due. It returns its next
// deadline, or the zero time.
func (is *Island) Poll(now time.Time) time.Time {
	if !is.due.IsZero() && !now.Before(is.due) {
		is.expire(now)
	}
	// Serving a flow gives links output; serving a link can end it, and its flows.
	for is.Busy() {
		if is.mayResume() {
			is.resume()
		}
		for i := 0; i < len(is.touched); i++ { //nolint:intrange // The list grows meanwhile.
			f := is.touched[i]
			f.touched = false
			f.serve(now)
		}
		is.touched = emptied(is.touched)
		for i := 0; i < len(is.busy); i++ { //nolint:intrange // So does this one.
			l := is.busy[i]
			l.busy = false
			l.serve(now)
		}
		is.busy = emptied(is.busy)
	}
	return is.due
}

// expire finds what is due, and the earliest deadline of all that is not.
func (is *Island) expire(now time.Time) {
	is.due = time.Time{}
	for _, f := range is.flows {
		if is.passed(now, f.due) {
			f.touch()
		}
	}
	for _, l := range is.links {
		if is.passed(now, l.due) {
			l.touch()
		}
	}
	for i := len(is.groups) - 1; i >= 0; i-- {
		if g := is.groups[i]; is.passed(now, g.due) {
			g.check(now)
		}
	}
	is.departed.expire(now)
	firstFlows := is.retryAt.IsZero() && len(is.flows) > 0
	if is.passed(now, is.retryAt) || firstFlows {
		is.retry(now)
		is.forgetOrigins()
	} else if len(is.flows) == 0 {
		clear(is.origins)
	}
}

// retry gives allocations and joins that have failed another chance, once a beat.
func (is *Island) retry(now time.Time) {
	is.retryAt = time.Time{}
	for _, f := range is.flows {
		if is.noGroup != nil || (f.in != nil && f.in.joinErr != nil) {
			f.rebind()
		}
		is.retryAt = is.wakeAt(now.Add(beat))
	}
}

// passed reports whether a deadline has passed, and if not, keeps it.
func (is *Island) passed(now, due time.Time) bool {
	if !due.IsZero() && !now.Before(due) {
		return true
	}
	is.wakeAt(due)
	return false
}

// wakeAt makes sure of a Poll at t, and returns t.
func (is *Island) wakeAt(t time.Time) time.Time {
	is.due = deadline.Earliest(is.due, t)
	return t
}

// Broadcast sends a bulletin to every neighbour but one, which may be nil.
func (is *Island) Broadcast(except *Link, b wire.Bulletin) {
	for _, l := range is.links {
		if l != except {
			l.Send(b.PDU())
		}
	}
}

// Refresh says that the interface has changed.
func (is *Island) Refresh() { is.rebind() }
