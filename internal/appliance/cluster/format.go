package cluster

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
)

// formatVersion starts all that gateways tell each other. Additions leave it as
// it is: a gateway ignores JSON fields that it does not know, and stores and
// passes on entries whose keys it does not know.
const formatVersion = 1

var errTruncated = errors.New("the message is cut short")

// An identity is a gateway's memberlist metadata. It is small, and does not change.
type identity struct {
	ID gatewayID `json:"id,string"`
	// Generation counts the addresses that this run has had.
	Generation int            `json:"generation"`
	Name       string         `json:"name"`
	Started    int64          `json:"started"`
	Priority   int            `json:"priority,omitempty"`
	MAP        netip.AddrPort `json:"map"`
	T123       netip.AddrPort `json:"t123"`
}

// An entry is one part of a gateway's state. Only its owner writes it, and the
// higher Seq wins.
type entry struct {
	Owner gatewayID `json:"owner,string"`
	Seq   uint64    `json:"seq"`
	Key   string    `json:"key"`
	Value []byte    `json:"value"`
}

// The keys of entries. Released gateways read them, so their text cannot change.
const (
	keyStanding  = "seat/"   // and the domain's name: a standing
	keyClaims    = "claims/" // and a bucket: group addresses
	keyIDs       = "ids"     // the idRange, in one octet
	keySummary   = "summary"
	keyGreetings = "greetings" // present if the gateway takes them
	keyHearing   = "hearing"   // a hearing, or nothing
	keyAliases   = "aliases"   // addresses, with spaces between
)

// An answer is a parent's user data, whether it admits the caller or not.
type answer struct {
	Standing entry  `json:"seat"`
	Refusal  string `json:"refusal,omitempty"`
}

type document interface {
	identity | standing | request | answer | hearing
}

func marshal[D document](d D) []byte {
	b, _ := json.Marshal(d) // no document has a field that can fail
	return append([]byte{formatVersion}, b...)
}

func unmarshal[D document](b []byte) (d D, err error) {
	b, err = checkVersion(b)
	if err == nil {
		err = json.Unmarshal(b, &d)
	}
	return d, err
}

func checkVersion(b []byte) ([]byte, error) {
	if len(b) == 0 {
		return nil, errTruncated
	}
	if b[0] != formatVersion {
		return nil, fmt.Errorf("it uses gossip format %d, and this gateway %d: run the same release on both", b[0], formatVersion)
	}
	return b[1:], nil
}

func encodeEntries(entries ...entry) []byte {
	b := []byte{formatVersion}
	for _, e := range entries {
		b = binary.BigEndian.AppendUint64(b, uint64(e.Owner))
		b = binary.BigEndian.AppendUint64(b, e.Seq)
		b = appendField(appendField(b, []byte(e.Key)), e.Value)
	}
	return b
}

// decodeEntries returns values that point into b.
func decodeEntries(b []byte) (entries []entry, err error) {
	b, err = checkVersion(b)
	if err != nil {
		return nil, err
	}
	for len(b) > 0 {
		if len(b) < 16 {
			return nil, errTruncated
		}
		e := entry{Owner: gatewayID(binary.BigEndian.Uint64(b)), Seq: binary.BigEndian.Uint64(b[8:])}
		var key []byte
		key, b, err = cutField(b[16:])
		if err != nil {
			return nil, err
		}
		e.Value, b, err = cutField(b)
		if err != nil {
			return nil, err
		}
		e.Key = string(key)
		entries = append(entries, e)
	}
	return entries, nil
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

func cutField(b []byte) (field, rest []byte, err error) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, errTruncated
	}
	return b[n:][:size], b[n:][size:], nil
}
