package secure

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"maps"
	"net/netip"
	"time"
)

// sessionLength keeps the data under one key far within what AES-GCM can bear.
const sessionLength = 1 << 26

// A Sealer encrypts and authenticates datagrams. It is for one goroutine at a time.
type Sealer struct {
	keys     *Keys
	known    func(group uint64) bool
	sessions map[route]*sending
	swept    time.Time
	inputs   inputs
}

// Multicast and unicast count apart: they wait in different sockets of a receiver, so
// one may lag the other by more than its window.
type route struct {
	group uint64
	bound bool
}

type sending struct {
	session
	key   *key
	aead  cipher.AEAD
	count uint32
}

// NewSealer returns a Sealer that keeps state for as long as known reports a group.
func NewSealer(keys *Keys, known func(group uint64) bool) *Sealer {
	return &Sealer{keys: keys, known: known, sessions: map[route]*sending{}}
}

// Seal appends to dst the sealed form of a datagram, which has at least HeaderLen
// octets. If source is valid, the datagram opens only if it comes from there.
func (s *Sealer) Seal(dst, datagram []byte, source netip.AddrPort) []byte {
	out := s.sending(route{groupOf(datagram), source.IsValid()})
	out.count++
	nonce, associated := s.inputs.of(out.session, out.count, datagram, source)
	dst = out.aead.Seal(append(dst, datagram[:HeaderLen]...), nonce, datagram[HeaderLen:], associated)
	return binary.BigEndian.AppendUint32(append(dst, out.sender[:]...), out.count)
}

func (s *Sealer) sending(r route) *sending {
	out := s.sessions[r]
	first := s.keys.ring().keys[0]
	if out != nil && out.key.datagram == first.datagram && out.count < sessionLength {
		return out
	}
	out = &sending{session: session{group: r.group}, key: first}
	_, _ = rand.Read(out.sender[:]) // never fails
	out.sender[0] &^= sourceBound
	if r.bound {
		out.sender[0] |= sourceBound
	}
	out.aead = first.cipher(out.session)
	s.sessions[r] = out
	return out
}

// Sweep forgets the groups that have ended. Call it often: it acts when that is due.
func (s *Sealer) Sweep(now time.Time) {
	if now.Sub(s.swept) >= sweepEvery {
		s.swept = now
		maps.DeleteFunc(s.sessions, func(r route, _ *sending) bool { return !s.known(r.group) })
	}
}
