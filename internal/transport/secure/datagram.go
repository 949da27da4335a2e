package secure

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"net/netip"
	"time"
)

// A sealed datagram is its header in the clear, the rest encrypted, a tag, and a
// trailer: the sender's id and a count.
const (
	// HeaderLen is how much of a datagram stays in the clear.
	HeaderLen = 24
	// Overhead is how many octets sealing adds to a datagram.
	Overhead = tagLen + trailerLen
	// GroupAt is where the header has the group use's id.
	GroupAt = 4

	tagLen     = 16
	senderLen  = 12
	countLen   = 4
	trailerLen = senderLen + countLen
	nonceLen   = 12

	// sourceBound, in the first octet of a sender's id, says that the source address
	// is authenticated too.
	sourceBound = 0x80

	// sweepEvery is how often state that is no longer in use is looked for.
	sweepEvery = time.Minute
)

// A session is one sender's run of datagrams in one use of a group. It has a key of
// its own, and its sender's id is random, so no nonce repeats whatever is restarted.
type session struct {
	group  uint64
	sender [senderLen]byte
}

func groupOf(datagram []byte) uint64 { return binary.BigEndian.Uint64(datagram[GroupAt:]) }

func (k *key) cipher(s session) cipher.AEAD {
	name := append(binary.BigEndian.AppendUint64([]byte("session "), s.group), s.sender[:]...)
	block, err := aes.NewCipher(k.datagram.derive(string(name)))
	if err != nil {
		panic(err) // only for a key of another length
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		panic(err) // only for a cipher other than AES
	}
	return aead
}

// inputs has room for what AES-GCM needs besides the text, which would otherwise be
// allocated for each datagram.
type inputs struct {
	nonce      [nonceLen]byte
	associated [HeaderLen + 16 + 2]byte
}

func (in *inputs) of(s session, count uint32, datagram []byte, source netip.AddrPort) (nonce, associated []byte) {
	binary.BigEndian.PutUint32(in.nonce[nonceLen-countLen:], count)
	associated = append(in.associated[:0], datagram[:HeaderLen]...)
	if s.sender[0]&sourceBound != 0 {
		address := source.Addr().As16()
		associated = binary.BigEndian.AppendUint16(append(associated, address[:]...), source.Port())
	}
	return in.nonce[:], associated
}
