package transfer

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"time"
)

const (
	magic           = "\x89MGX"
	protocolVersion = 1
	headerSize      = len(magic) + 2

	maxOffset  = 1 << 61 // two of them add up without overflow
	maxText    = 4096
	maxSpans   = 1 << 14
	maxEntries = 2048 // in a batch
	maxBatches = 1 << 20
)

type (
	// An identity is random, and names a receiver or one run of a sender.
	identity [16]byte
	digest   [sha256.Size]byte
	// A round numbers a sender's offers and polls, from 1.
	round int64
)

type entryKind uint8

const (
	kindFile entryKind = iota
	kindDirectory
	kindLink
	kindStream // a file whose size and digest follow its data
)

// An entry is a name in a transfer. A directory comes after all that it holds.
type entry struct {
	kind     entryKind
	path     string
	mode     fs.FileMode // permissions only
	modified time.Time
	size     int64
	sum      digest
	target   string
}

func (e *entry) fields(c *codec) {
	number(c, &e.kind, kindStream)
	c.text(&e.path)
	number(c, &e.mode, fs.ModePerm)
	c.time(&e.modified)
	switch e.kind {
	case kindFile:
		number(c, &e.size, maxOffset)
		c.octets(e.sum[:])
	case kindLink:
		c.text(&e.target)
	case kindDirectory, kindStream:
	}
}

func (e *entry) hasData() bool { return e.kind == kindFile || e.kind == kindStream }

// extent is how many offsets the entry takes up.
func (e *entry) extent() int64 {
	if e.kind == kindStream {
		return maxOffset
	}
	return e.size
}

type message interface {
	code() byte
	fields(*codec)
}

// These go from the sender to the channel.
type (
	// A call announces the transfer, and asks receivers to say hello.
	call struct {
		run          identity
		attempt      int // rises with each connection
		manifest     digest
		name         string
		batches      int
		files, bytes int64
		wait         time.Duration
	}
	// An offer lists a batch, whose files lie end to end from base.
	offer struct {
		round   round
		batch   int
		base    int64
		entries []entry
	}
	// A chunk is data of one file.
	chunk struct {
		offset int64
		data   []byte
	}
	// A seal ends a stream.
	seal struct {
		size int64
		sum  digest
	}
	// A withdrawal says that the file at an offset cannot be sent.
	withdrawal struct {
		offset int64
		reason string
	}
	// A poll ends a pass, and asks for reports.
	poll struct{ round round }
	// An end closes the transfer, however far it came.
	end struct {
		unserved int // receivers that are there, and could resume if the sender ran again
	}
)

// These go from a receiver to the sender's own channel.
type (
	// A hello voids all that the receiver has said before.
	hello struct {
		run, receiver identity
		name          string
	}
	// A want answers an offer, and replaces any earlier answer.
	want struct {
		round round
		lacks spans
	}
	// A failure names an entry that the receiver has given up.
	failure struct{ path, reason string }
	// A report answers a poll. With round 0, it is a sign of life, and has
	// settled batches only once all of them are on disk.
	report struct {
		round                round
		files, bytes, failed int64
		settled              spans // batches that need no further offer
	}
	// A bye answers an end.
	bye struct{}
)

func (*call) code() byte       { return 1 }
func (*offer) code() byte      { return 2 }
func (*chunk) code() byte      { return 3 }
func (*seal) code() byte       { return 4 }
func (*withdrawal) code() byte { return 5 }
func (*poll) code() byte       { return 6 }
func (*end) code() byte        { return 7 }
func (*hello) code() byte      { return 8 }
func (*want) code() byte       { return 9 }
func (*failure) code() byte    { return 10 }
func (*report) code() byte     { return 11 }
func (*bye) code() byte        { return 12 }

func blank[T any, P interface {
	*T
	message
}]() message {
	return P(new(T))
}

// blanks is in the order of the codes.
var blanks = []func() message{
	blank[call], blank[offer], blank[chunk], blank[seal], blank[withdrawal], blank[poll], blank[end],
	blank[hello], blank[want], blank[failure], blank[report], blank[bye],
}

func (m *call) fields(c *codec) {
	c.octets(m.run[:])
	number(c, &m.attempt, math.MaxInt32)
	c.octets(m.manifest[:])
	c.text(&m.name)
	number(c, &m.batches, maxBatches)
	number(c, &m.files, maxOffset)
	number(c, &m.bytes, maxOffset)
	number(c, &m.wait, math.MaxInt64)
}

func (m *offer) fields(c *codec) {
	number(c, &m.round, maxOffset)
	number(c, &m.batch, maxBatches)
	number(c, &m.base, maxOffset)
	offset := m.base
	list(c, &m.entries, maxEntries, func(e *entry) {
		e.fields(c)
		offset += e.extent()
		c.require(offset <= maxOffset)
	})
}

func (m *chunk) fields(c *codec) {
	number(c, &m.offset, maxOffset)
	c.rest(&m.data)
}

func (m *seal) fields(c *codec) {
	number(c, &m.size, maxOffset)
	c.octets(m.sum[:])
}

func (m *withdrawal) fields(c *codec) {
	number(c, &m.offset, maxOffset)
	c.text(&m.reason)
}

func (m *poll) fields(c *codec) { number(c, &m.round, maxOffset) }

func (m *end) fields(c *codec) { number(c, &m.unserved, math.MaxUint16) }

func (m *hello) fields(c *codec) {
	c.octets(m.run[:])
	c.octets(m.receiver[:])
	c.text(&m.name)
}

func (m *want) fields(c *codec) {
	number(c, &m.round, maxOffset)
	c.spans(&m.lacks)
}

func (m *failure) fields(c *codec) {
	c.text(&m.path)
	c.text(&m.reason)
}

func (m *report) fields(c *codec) {
	number(c, &m.round, maxOffset)
	number(c, &m.files, maxOffset)
	number(c, &m.bytes, maxOffset)
	number(c, &m.failed, maxOffset)
	c.spans(&m.settled)
}

func (*bye) fields(*codec) {}

func appendMessage(b []byte, m message) []byte {
	c := codec{b: append(append(b, magic...), protocolVersion, m.code())}
	m.fields(&c)
	return c.b
}

var errForeign = errors.New("not a transfer message")

// A versionError is the version of a peer that this one cannot talk to.
type versionError byte

func (v versionError) Error() string {
	return fmt.Sprintf("it speaks version %d of the transfer protocol, and this mapgw version %d; use the same release at both ends", byte(v), protocolVersion)
}

// parseMessage ignores octets after the last field, where a later release may add some.
func parseMessage(b []byte) (message, error) {
	if len(b) < headerSize || !bytes.HasPrefix(b, []byte(magic)) {
		return nil, errForeign
	}
	version := b[len(magic)]
	code := int(b[len(magic)+1])
	if version != protocolVersion {
		return nil, versionError(version)
	}
	if code < 1 || code > len(blanks) {
		return nil, errMalformed
	}
	m := blanks[code-1]()
	c := codec{b: b[headerSize:], reading: true}
	m.fields(&c)
	if c.bad {
		return nil, errMalformed
	}
	return m, nil
}
