package secure

import (
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"maps"
	"net/netip"
	"time"
)

// The reasons for which a datagram does not open.
var (
	// ErrForeign is for one that is too short, of an unknown group, or of a sender
	// that has shown no accepted key.
	ErrForeign = errors.New("foreign datagram")
	// ErrAltered is for one that names a known sender, but is not what that sender
	// sent, or not from where it sent it.
	ErrAltered = errors.New("altered datagram")
	// ErrReplayed is for one that has come before, or is too old to tell.
	ErrReplayed = errors.New("replayed datagram")
)

const (
	// maxActive bounds the sessions that have a cipher and a window, about 1.5 KiB each.
	maxActive = 4096
	// maxSessions bounds those and the resting ones together. A session is never
	// forgotten while its group lasts, so past this new senders are refused, and
	// their data comes by unicast.
	maxSessions = 1 << 17
)

// An Opener verifies and decrypts datagrams. Only an authentic datagram makes it keep
// anything. It is for one goroutine at a time.
type Opener struct {
	keys   *Keys
	known  func(group uint64) bool
	ring   *ring // that the active sessions were checked against
	active map[session]*receiving
	// resting has the highest count of each session that has gone quiet, which is
	// enough to refuse a replay of its earlier datagrams.
	resting map[session]uint32
	swept   time.Time

	inputs inputs
	trial  []byte
}

type receiving struct {
	key    *key
	aead   cipher.AEAD
	window window
	heard  bool // since the last sweep
}

// NewOpener returns an Opener for the groups that known reports.
func NewOpener(keys *Keys, known func(group uint64) bool) *Opener {
	return &Opener{keys: keys, known: known, active: map[session]*receiving{}, resting: map[session]uint32{}}
}

// Open decrypts a datagram in place, and returns it without the overhead.
func (o *Opener) Open(sealed []byte, from netip.AddrPort) ([]byte, error) {
	if len(sealed) < HeaderLen+Overhead || !o.known(groupOf(sealed)) {
		return nil, ErrForeign
	}
	if r := o.keys.ring(); r != o.ring {
		o.ring = r
		o.rest(func(in *receiving) bool { return !r.accepts(in.key) })
	}
	text := sealed[HeaderLen : len(sealed)-trailerLen]
	trailer := sealed[len(sealed)-trailerLen:]
	s := session{groupOf(sealed), [senderLen]byte(trailer)}
	count := binary.BigEndian.Uint32(trailer[senderLen:])
	nonce, associated := o.inputs.of(s, count, sealed, from)
	in := o.active[s]
	if in == nil {
		in = o.activate(s, nonce, text, associated)
		if in == nil {
			return nil, ErrForeign
		}
	}
	if _, err := in.aead.Open(text[:0], nonce, text, associated); err != nil {
		return nil, ErrAltered
	}
	if !in.window.admit(count) {
		return nil, ErrReplayed
	}
	in.heard = true
	return sealed[:len(sealed)-Overhead], nil
}

// activate makes a session active if some key authenticates its datagram.
func (o *Opener) activate(s session, nonce, text, associated []byte) *receiving {
	highest, rested := o.resting[s]
	if !rested && len(o.active)+len(o.resting) >= maxSessions {
		return nil
	}
	for _, k := range o.ring.keys {
		// Not in place: a failure wipes the output.
		aead := k.cipher(s)
		trial, err := aead.Open(o.trial[:0], nonce, text, associated)
		if err != nil {
			continue
		}
		o.trial = trial
		if len(o.active) >= maxActive {
			o.rest(func(*receiving) bool { return len(o.active) > maxActive/2 })
		}
		in := &receiving{key: k, aead: aead}
		if rested {
			in.window = closedWindow(highest)
			delete(o.resting, s)
		}
		o.active[s] = in
		return in
	}
	return nil
}

func (o *Opener) rest(which func(*receiving) bool) {
	for s, in := range o.active {
		if which(in) {
			o.resting[s] = in.window.highest
			delete(o.active, s)
		}
	}
}

// Sweep rests the sessions that are quiet, and forgets resting ones whose group has
// ended. Call it often: it acts when that is due.
func (o *Opener) Sweep(now time.Time) {
	if now.Sub(o.swept) < sweepEvery {
		return
	}
	o.swept = now
	maps.DeleteFunc(o.resting, func(s session, _ uint32) bool { return !o.known(s.group) })
	o.rest(func(in *receiving) bool {
		quiet := !in.heard
		in.heard = false
		return quiet
	})
}
