package transfer

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
	"github.com/mapgw/mapgw/internal/services/transfer/internal/pace"
	"github.com/mapgw/mapgw/internal/services/transfer/internal/pack"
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
	// A round numbers a sender's offers and polls, from 1.
	round int64
)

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
		features     features
		holes        int64 // how much of bytes takes no space
	}
	// An offer lists a batch, whose files lie end to end from base.
	offer struct {
		round   round
		batch   int
		base    int64
		entries []entry
		// In an early offer, files may lack their digests. It has a code of its own, so that
		// a receiver of the first release passes it over.
		early bool
	}
	// A chunk is data of one file.
	chunk struct {
		offset int64
		data   []byte
	}
	// A blank is a run of zeros in one file.
	blank struct{ offset, size int64 }
	// A packed is a block of one file, compressed.
	packed struct {
		offset int64
		size   int
		frame  []byte
	}
	// A milestone is the digest of the start of the file at an offset. The last covers all of it.
	milestone struct {
		offset, length int64
		sum            digest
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
		features      features
		address       string // of its host, for people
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
		access               access
		traffic              Traffic // since the hello
	}
	// A bye answers an end.
	bye struct{}
)

// These go both ways.
type (
	// A mark goes to the channel among the data. Each receiver sends it back when it gets there.
	mark struct{ number pace.Mark }
	// A standby tells one receiver to leave the channel, or to join it again. The receiver
	// sends the latter back once it has.
	standby struct{ on bool }
)

func (m *offer) code() byte {
	if m.early {
		return 13
	}
	return 2
}

func (*call) code() byte       { return 1 }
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
func (*blank) code() byte      { return 14 }
func (*packed) code() byte     { return 15 }
func (*milestone) code() byte  { return 16 }
func (*mark) code() byte       { return 17 }
func (*standby) code() byte    { return 18 }

func empty[T any, P interface {
	*T
	message
}]() message {
	return P(new(T))
}

func emptyEarlyOffer() message { return &offer{early: true} }

// empties is in the order of the codes.
var empties = []func() message{
	empty[call], empty[offer], empty[chunk], empty[seal], empty[withdrawal], empty[poll], empty[end],
	empty[hello], empty[want], empty[failure], empty[report], empty[bye],
	emptyEarlyOffer, empty[blank], empty[packed], empty[milestone], empty[mark], empty[standby],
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
	if c.more(m.features != 0 || m.holes != 0) {
		number(c, &m.features, math.MaxUint32)
		number(c, &m.holes, m.bytes)
	}
}

func (m *offer) fields(c *codec) {
	number(c, &m.round, maxOffset)
	number(c, &m.batch, maxBatches)
	number(c, &m.base, maxOffset)
	offset := m.base
	list(c, &m.entries, maxEntries, func(e *entry) {
		e.fields(c)
		offset += e.length()
		c.require(offset <= maxOffset)
	})
	if c.more(slices.ContainsFunc(m.entries, func(e entry) bool { return e.hasDetails() })) {
		for i := range m.entries {
			m.entries[i].detailFields(c)
		}
	}
}

func (m *chunk) fields(c *codec) {
	number(c, &m.offset, maxOffset)
	c.rest(&m.data)
}

func (m *blank) fields(c *codec) {
	number(c, &m.offset, maxOffset)
	number(c, &m.size, disk.MaxZeros)
}

func (m *packed) fields(c *codec) {
	number(c, &m.offset, maxOffset)
	number(c, &m.size, pack.MaxBlock)
	c.rest(&m.frame)
}

func (m *milestone) fields(c *codec) {
	number(c, &m.offset, maxOffset)
	number(c, &m.length, maxOffset)
	c.octets(m.sum[:])
}

func (m *mark) fields(c *codec) { number(c, &m.number, maxOffset) }

func (m *standby) fields(c *codec) { c.flag(&m.on) }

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
	if c.more(m.features != 0 || m.address != "") {
		number(c, &m.features, math.MaxUint32)
		c.text(&m.address)
	}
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
	if c.more(m.access != accessUnknown || m.traffic != Traffic{}) {
		number(c, &m.access, math.MaxUint8)
		number(c, &m.traffic.Multicast, maxOffset)
		number(c, &m.traffic.Unicast, maxOffset)
	}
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

// parseMessage ignores octets after the last field, and takes an unknown code for other
// traffic. A later release may add either.
func parseMessage(b []byte) (message, error) {
	if len(b) < headerSize || !bytes.HasPrefix(b, []byte(magic)) {
		return nil, errForeign
	}
	version := b[len(magic)]
	code := int(b[len(magic)+1])
	if version != protocolVersion {
		return nil, versionError(version)
	}
	if code < 1 || code > len(empties) {
		return nil, errForeign
	}
	m := empties[code-1]()
	c := codec{b: b[headerSize:], reading: true}
	m.fields(&c)
	if c.bad {
		return nil, fmt.Errorf("%w of code %d: it is cut short, or a value is out of range", errMalformed, code)
	}
	return m, nil
}
