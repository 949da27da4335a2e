package secure

import (
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"sync/atomic"
)

// Keys are the keys of a key file: the first is used for sending, and all are
// accepted. They are safe for concurrent use. Only [ParseKeys] and [ReadKeys] make
// usable ones.
type Keys struct{ current atomic.Pointer[ring] }

// A ring is never changed once it is shared.
type ring struct {
	keys    []*key
	warning string
}

// A key holds what is derived from one secret.
type key struct {
	id             string // public
	gossip         []byte
	datagram       secret
	client, server identity
}

// ParseKeys reads the text of a key file.
func ParseKeys(file []byte) (*Keys, error) {
	secrets, err := parseFile(file)
	if err != nil {
		return nil, err
	}
	r := &ring{}
	for _, s := range secrets {
		k := &key{
			id:       hex.EncodeToString(s.derive("id")[:8]),
			gossip:   s.derive("gossip"),
			datagram: secret(s.derive("datagram")),
		}
		k.client, err = newIdentity(s.derive("tls client"))
		if err != nil {
			return nil, err
		}
		k.server, err = newIdentity(s.derive("tls server"))
		if err != nil {
			return nil, err
		}
		r.keys = append(r.keys, k)
	}
	k := &Keys{}
	k.current.Store(r)
	return k, nil
}

// Empty reports whether k is the zero value, which is of no use.
func (k *Keys) Empty() bool { return k.current.Load() == nil }

// derive returns 32 octets for one purpose. A secret is uniformly random, so HKDF's
// extraction is not needed (RFC 5869, 3.3).
func (s secret) derive(purpose string) []byte {
	b, err := hkdf.Expand(sha256.New, s[:], "mapgw 1 "+purpose, secretLen)
	if err != nil {
		panic(err) // only for lengths other than these
	}
	return b
}

func (k *Keys) ring() *ring { return k.current.Load() }

// Replace makes k hold the keys that next holds now. Whatever uses k follows, with no
// break towards a peer that accepts the new first key.
func (k *Keys) Replace(next *Keys) { k.current.Store(next.ring()) }

// Warning says why the file that the keys came from is not safe, or is empty.
func (k *Keys) Warning() string { return k.ring().warning }

// IDs returns a name for each key that gives nothing of it away.
func (k *Keys) IDs() (ids []string) {
	for _, key := range k.ring().keys {
		ids = append(ids, key.id)
	}
	return ids
}

// String shows the ids alone.
func (k *Keys) String() string { return fmt.Sprint("keys ", k.IDs()) }

// Gossip returns an AES-256 key for memberlist from each key, in order. Nil Keys
// have none.
func (k *Keys) Gossip() (keys [][]byte) {
	if k == nil {
		return nil
	}
	for _, key := range k.ring().keys {
		keys = append(keys, slices.Clone(key.gossip))
	}
	return keys
}

// accepts reports whether a key is in the ring, also if it was read from an earlier file.
func (r *ring) accepts(k *key) bool {
	return slices.ContainsFunc(r.keys, func(own *key) bool { return own.datagram == k.datagram })
}
