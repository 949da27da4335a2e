package cluster

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hashicorp/memberlist"
)

func newKeyring(keys [][]byte) (*memberlist.Keyring, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	ring, err := memberlist.NewKeyring(keys, keys[0])
	if err != nil {
		return nil, fmt.Errorf("gossip key: %w", err)
	}
	return ring, nil
}

// SetKeys replaces the keys, with no break for a peer that shares one.
func (c *Cluster) SetKeys(keys [][]byte) error {
	if (len(keys) == 0) != (c.keyring == nil) {
		return errors.New("gossip cannot start or stop using a key without a restart")
	}
	wanted, err := newKeyring(keys)
	if wanted == nil {
		return err
	}
	keys = wanted.GetKeys()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range keys {
		err = errors.Join(err, c.keyring.AddKey(key))
	}
	// RemoveKey shifts the keys after it in a slice that readers hold, so the
	// unwanted ones are brought to the end first.
	if len(c.keyring.GetKeys()) > len(keys) {
		for _, key := range keys[1:] {
			err = errors.Join(err, c.keyring.UseKey(key))
		}
	}
	err = errors.Join(err, c.keyring.UseKey(keys[0]))
	for _, key := range slices.Backward(c.keyring.GetKeys()[len(keys):]) {
		err = errors.Join(err, c.keyring.RemoveKey(key))
	}
	return err
}

// keyCause explains a failure of memberlist's that is due to keys, or returns "".
// Memberlist has only text for these.
func keyCause(text string) string {
	switch {
	case strings.Contains(text, "no installed keys could decrypt"):
		return "the other gateway has a different key: give both the same security.key_file"
	case strings.Contains(text, "encryption is not configured"):
		return "the other gateway has a key and this one has none: give both the same security.key_file"
	case strings.Contains(text, "remote state is not encrypted"):
		return "this gateway has a key and the other has none: give both the same security.key_file"
	}
	return ""
}
