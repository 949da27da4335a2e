package viewer

import (
	"image"
	"runtime"
	"sync"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

const (
	maxCacheBytes = 8 << 20
	entryOverhead = 256 // about what an entry takes beside its data
	maxEncoders   = 4
)

// A tileCache encodes each tile once for all the viewers that have one style.
type tileCache struct {
	encoders chan *encoder // those that are free; viewers get them in turn

	mu      sync.Mutex
	entries map[tileKey]*encodedTile
	bytes   int
}

type encoder struct {
	rfb.Encoder
	out []byte
}

type tileKey struct {
	corner image.Point
	style  rfb.Style
}

type encodedTile struct {
	version uint64
	once    sync.Once
	data    []byte
	charged int // its part of tileCache.bytes
}

func newTileCache() *tileCache {
	c := &tileCache{
		encoders: make(chan *encoder, min(runtime.NumCPU(), maxEncoders)),
		entries:  map[tileKey]*encodedTile{},
	}
	for range cap(c.encoders) {
		c.encoders <- new(encoder)
	}
	return c
}

// encode appends any pixels to b, and keeps nothing.
func (c *tileCache) encode(b []byte, m *image.RGBA, style rfb.Style) []byte {
	e := <-c.encoders
	defer func() { c.encoders <- e }()
	e.out = e.Encode(e.out[:0], m, style)
	return append(b, e.out...)
}

// get returns a whole tile's encoding, which the caller must not change.
func (c *tileCache) get(tile *picture.Tile, style rfb.Style) []byte {
	key := tileKey{tile.Rect.Min, style}
	entry := c.entry(key, tile.Version)
	entry.once.Do(func() {
		entry.data = c.encode(nil, &tile.RGBA, style)
		c.charge(key, entry)
	})
	return entry.data
}

// entry keeps only the newest version of a tile. A viewer that is behind gets an entry of its own.
func (c *tileCache) entry(key tileKey, version uint64) *encodedTile {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept := c.entries[key]
	if kept != nil && kept.version == version {
		return kept
	}
	entry := &encodedTile{version: version}
	if kept == nil || kept.version < version {
		c.evict(key)
		c.entries[key] = entry
	}
	return entry
}

// charge makes room by evicting entries at random. Viewers go through the tiles in a cycle, in
// which evicting the oldest would remove each just before it is needed.
func (c *tileCache) charge(key tileKey, entry *encodedTile) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries[key] != entry {
		return
	}
	entry.charged = cap(entry.data) + entryOverhead
	c.bytes += entry.charged
	for other := range c.entries {
		if c.bytes <= maxCacheBytes {
			return
		}
		c.evict(other)
	}
}

func (c *tileCache) evict(key tileKey) {
	if entry := c.entries[key]; entry != nil {
		c.bytes -= entry.charged
		delete(c.entries, key)
	}
}
