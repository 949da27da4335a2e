package cluster

import (
	"bytes"
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// The bounds on what the others can make a gateway keep.
	maxRecords     = 4096
	maxRecordBytes = 512 << 10
	// entryOverhead makes empty entries count.
	entryOverhead = 64
	// recordLife is how long a record outlasts, or may precede, its owner.
	recordLife = time.Minute
)

// A peer is a live gateway.
type peer struct {
	identity
	gossip netip.AddrPort
}

// older orders gateways by seniority, the same way for everyone.
func older(a, b peer) int {
	return cmp.Or(cmp.Compare(a.Started, b.Started), cmp.Compare(a.ID, b.ID))
}

// A record is all that one gateway has published.
type record struct {
	entries   map[string]entry
	standings map[string]standing // decoded, by domain
	size      int
	needed    time.Time // when it was made, or its owner last found alive
}

// A directory is this gateway's copy of the cluster's state. It is safe for
// concurrent use, and calls nothing while it is locked.
type directory struct {
	self gatewayID

	mu      sync.Mutex
	nodes   map[string]peer // by memberlist's name
	live    []peer          // nodes without those that a later one replaces; oldest first
	records map[gatewayID]*record
	seq     uint64
	changed chan struct{}
}

func newDirectory(self gatewayID) *directory {
	return &directory{self: self, nodes: map[string]peer{}, records: map[gatewayID]*record{}, changed: make(chan struct{})}
}

// watch returns a channel that is closed when another gateway comes, goes or
// changes its standing.
func (d *directory) watch() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.changed
}

func (d *directory) signal() {
	close(d.changed)
	d.changed = make(chan struct{})
}

// peers returns the other live gateways, oldest first. The slice is shared.
func (d *directory) peers() []peer {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.live
}

func (d *directory) peer(id gatewayID) (peer, bool) {
	for _, p := range d.peers() {
		if p.ID == id {
			return p, true
		}
	}
	return peer{}, false
}

// editNodes applies a change of membership.
func (d *directory) editNodes(edit func(map[string]peer)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	edit(d.nodes)
	// A gateway that has restarted or moved is still alive to memberlist as what it
	// was, for some seconds.
	newestFirst := slices.SortedFunc(maps.Values(d.nodes), func(a, b peer) int {
		return cmp.Or(older(b, a), cmp.Compare(b.Generation, a.Generation))
	})
	ids := map[gatewayID]bool{}
	addresses := map[netip.AddrPort]bool{}
	d.live = nil
	for _, p := range newestFirst {
		if !ids[p.ID] && !addresses[p.gossip] && p.ID != d.self {
			d.live = append(d.live, p)
		}
		ids[p.ID] = true
		addresses[p.gossip] = true
	}
	slices.Reverse(d.live)
	d.signal()
}

// publish sets one of this gateway's entries, and reports whether it changed.
func (d *directory) publish(now time.Time, key string, value []byte) (entry, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if e := d.entry(d.self, key); bytes.Equal(e.Value, value) {
		return e, false
	}
	d.seq++
	e := entry{Owner: d.self, Seq: d.seq, Key: key, Value: value}
	return e, d.store(now, e)
}

// merge takes another gateway's entry, and reports whether it is news.
func (d *directory) merge(now time.Time, e entry) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if e.Owner == d.self || e.Seq <= d.entry(e.Owner, e.Key).Seq || !d.store(now, e) {
		return false
	}
	if strings.HasPrefix(e.Key, keyStanding) {
		d.signal()
	}
	return true
}

func (d *directory) entry(owner gatewayID, key string) entry {
	if r := d.records[owner]; r != nil {
		return r.entries[key]
	}
	return entry{}
}

func (d *directory) store(now time.Time, e entry) bool {
	r := d.records[e.Owner]
	if r == nil {
		if len(d.records) >= maxRecords {
			return false
		}
		r = &record{entries: map[string]entry{}, standings: map[string]standing{}, needed: now}
		d.records[e.Owner] = r
	}
	old, replaces := r.entries[e.Key]
	size := r.size + len(e.Value) - len(old.Value)
	if !replaces {
		size += entryOverhead + len(e.Key)
	}
	if size > maxRecordBytes {
		return false
	}
	e.Value = bytes.Clone(e.Value)
	r.entries[e.Key] = e
	r.size = size
	if domain, ok := strings.CutPrefix(e.Key, keyStanding); ok {
		delete(r.standings, domain)
		if st, err := unmarshal[standing](e.Value); err == nil {
			r.standings[domain] = st
		}
	}
	return true
}

// entries returns those of one gateway whose keys have the prefix.
func (d *directory) entries(owner gatewayID, prefix string) (found []entry) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if r := d.records[owner]; r != nil {
		for key, e := range r.entries {
			if strings.HasPrefix(key, prefix) {
				found = append(found, e)
			}
		}
	}
	return found
}

func (d *directory) value(owner gatewayID, key string) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.entry(owner, key).Value
}

func (d *directory) standings(owner gatewayID) map[string]standing {
	d.mu.Lock()
	defer d.mu.Unlock()
	if r := d.records[owner]; r != nil {
		return maps.Clone(r.standings)
	}
	return nil
}

func (d *directory) view(domain string) view {
	d.mu.Lock()
	defer d.mu.Unlock()
	v := view{}
	for _, p := range d.live {
		if r := d.records[p.ID]; r != nil {
			if st, ok := r.standings[domain]; ok {
				v[p.ID] = st
			}
		}
	}
	return v
}

// expire forgets the records of gateways that have long been gone.
func (d *directory) expire(now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, p := range d.live {
		if r := d.records[p.ID]; r != nil {
			r.needed = now
		}
	}
	maps.DeleteFunc(d.records, func(id gatewayID, r *record) bool {
		return id != d.self && now.Sub(r.needed) > recordLife
	})
}
