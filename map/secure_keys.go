package mapnet

import "github.com/mapgw/mapgw/internal/secure"

// Keys are the shared keys that admit a node to a conference: the first is used for
// sending, and all are accepted. They are safe for concurrent use, and have these
// methods:
//
//	Replace(next *Keys) // rotate in place, for every node that uses them
//	IDs() []string      // names for the keys that are safe to show
//	Warning() string    // why their file is not safe, or ""
type Keys = secure.Keys

// ErrKey is matched by the error of a call between nodes with no key in common.
var ErrKey = secure.ErrKey

// GenerateKey returns a new key as a line of a key file, without the line's end.
func GenerateKey() string { return secure.GenerateKey() }

// ParseKeys reads the text of a key file: a key on each line, with blank lines and
// comments from # on ignored.
func ParseKeys(file []byte) (*Keys, error) { return secure.ParseKeys(file) }

// ReadKeys reads a key file. If others can read it too, the Keys have a Warning.
func ReadKeys(path string) (*Keys, error) { return secure.ReadKeys(path) }
