package mapnet

import "github.com/mapgw/mapgw/internal/transport/secure"

// Keys are the shared keys that admit a node to a conference: the first is used for
// sending, and all are accepted. They are safe for concurrent use. Only [ParseKeys] and
// [ReadKeys] make usable ones.
type Keys secure.Keys

func (k *Keys) secure() *secure.Keys { return (*secure.Keys)(k) }

// Replace makes k hold the keys that next holds now. Every node that uses k follows,
// with no break towards a peer that accepts the new first key.
func (k *Keys) Replace(next *Keys) { k.secure().Replace(next.secure()) }

// IDs returns a name for each key that is safe to show.
func (k *Keys) IDs() []string { return k.secure().IDs() }

// Warning says why the file that the keys came from is not safe, or is empty.
func (k *Keys) Warning() string { return k.secure().Warning() }

// String shows the ids alone.
func (k *Keys) String() string { return k.secure().String() }

// ErrKey is matched by the error of a call between nodes with no key in common.
var ErrKey = secure.ErrKey

// GenerateKey returns a new key as a line of a key file, without the line's end.
func GenerateKey() string { return secure.GenerateKey() }

// ParseKeys reads the text of a key file: a key on each line, with blank lines and
// comments from # on ignored.
func ParseKeys(file []byte) (*Keys, error) {
	k, err := secure.ParseKeys(file)
	return (*Keys)(k), err
}

// ReadKeys reads a key file. If others can read it too, the Keys have a Warning.
func ReadKeys(path string) (*Keys, error) {
	k, err := secure.ReadKeys(path)
	return (*Keys)(k), err
}
