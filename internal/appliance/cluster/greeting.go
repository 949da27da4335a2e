package cluster

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// greetingPrefix begins no datagram of memberlist's, whether that is encrypted or not.
const greetingPrefix = "mapgw greeting\x00"

// A greetingKind says what a greeting is for.
type greetingKind uint8

const (
	// ask has the receiver look at where the datagram came from.
	ask greetingKind = iota
	// seenDirectly answers that it came from the address that its sender advertises, and
	// that nothing speaks against calling that.
	seenDirectly
	// onTrial says that a call is being tried. It may come unasked.
	onTrial
	// seenCallable answers that it came through a NAT, and that its sender takes calls all
	// the same. seenHidden answers that it takes none.
	seenCallable
	seenHidden
	// beacon is multicast, to no one member.
	beacon
	// askForTrial is the ask of a gateway that was hidden from the receiver, or from its last run.
	askForTrial
)

// A greeting is a datagram of our own on the gossip port. Memberlist does not tell from
// where a member's datagram came, and a greeting does.
type greeting struct {
	Kind     greetingKind
	From, To gatewayID
	// Generation and Seq rise with each greeting of a run, so that none can be replayed.
	Generation uint32
	Seq        uint64
}

// after reports whether g was sent later than another greeting of the same run.
func (g greeting) after(other greeting) bool {
	if g.Generation != other.Generation {
		return g.Generation > other.Generation
	}
	return g.Seq > other.Seq
}

// encode signs with the first of the gossip keys, if there are any.
func (g greeting) encode(keys [][]byte) []byte {
	b, _ := binary.Append([]byte(greetingPrefix), binary.BigEndian, g) // its size is fixed
	if len(keys) == 0 {
		return b
	}
	return append(b, signature(keys[0], b)...)
}

func isGreeting(b []byte) bool { return bytes.HasPrefix(b, []byte(greetingPrefix)) }

func decodeGreeting(b []byte, keys [][]byte) (g greeting, ok bool) {
	n, err := binary.Decode(b[len(greetingPrefix):], binary.BigEndian, &g)
	if err != nil {
		return g, false
	}
	end := len(greetingPrefix) + n
	signedWith := func(key []byte) bool { return hmac.Equal(b[end:], signature(key, b[:end])) }
	return g, len(keys) == 0 || slices.ContainsFunc(keys, signedWith)
}

// signature uses a key of its own, which it derives from the one that memberlist encrypts with.
func signature(gossipKey, message []byte) []byte {
	sum := func(key, text []byte) []byte {
		mac := hmac.New(sha256.New, key)
		mac.Write(text)
		return mac.Sum(nil)
	}
	return sum(sum(gossipKey, []byte(greetingPrefix)), message)
}

// keys returns those that sign greetings now.
func (c *Cluster) keys() [][]byte {
	if c.keyring == nil {
		return nil
	}
	return c.keyring.GetKeys()
}
