package secure

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

const (
	keyFamily   = "mapgw-key-"
	keyPrefix   = keyFamily + "1:"
	secretLen   = 32
	checkLen    = 4
	maxKeys     = 16
	maxFileSize = 64 << 10
)

type secret [secretLen]byte

var keyEncoding = base64.RawURLEncoding.Strict()

// GenerateKey returns a new key as a line of a key file, without the line's end.
func GenerateKey() string {
	var s secret
	_, _ = rand.Read(s[:]) // never fails
	return s.text()
}

// text has a check sum, so that a damaged key is not taken for a different one.
func (s secret) text() string {
	sum := sha256.Sum256(s[:])
	return keyPrefix + keyEncoding.EncodeToString(append(s[:], sum[:checkLen]...))
}

// parseSecret never quotes its input, since errors are logged.
func parseSecret(line string) (s secret, err error) {
	encoded, ok := strings.CutPrefix(line, keyPrefix)
	if !ok && strings.HasPrefix(line, keyFamily) {
		return s, errors.New("the key is in a form that this release does not know")
	}
	if !ok {
		return s, fmt.Errorf("not a key, which begins with %q: make one with mapgw keygen", keyPrefix)
	}
	b, _ := keyEncoding.DecodeString(encoded) // The comparison finds every fault.
	copy(s[:], b)
	if s.text() != line {
		return s, errors.New("the key is damaged or incomplete: copy it again")
	}
	return s, nil
}

func parseFile(file []byte) (all []secret, err error) {
	number := 0
	for line := range strings.Lines(string(bytes.TrimPrefix(file, []byte("\ufeff")))) {
		number++
		line, _, _ = strings.Cut(line, "#")
		line = strings.TrimSpace(line)
		if line == "" {
			continue
		}
		s, err := parseSecret(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		if !slices.Contains(all, s) {
			all = append(all, s)
		}
		if len(all) > maxKeys {
			return nil, fmt.Errorf("line %d: more than %d keys: remove the old ones", number, maxKeys)
		}
	}
	if len(all) == 0 {
		return nil, errors.New("it holds no key: make one with mapgw keygen")
	}
	return all, nil
}

// ReadKeys reads a key file. See also [Keys.Warning].
func ReadKeys(path string) (*Keys, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("key file: %w", err)
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("key file: %w", err)
	}
	if len(text) > maxFileSize {
		return nil, fmt.Errorf("key file %s: larger than %d KiB: is it the right file?", path, maxFileSize>>10)
	}
	k, err := ParseKeys(text)
	if err != nil {
		return nil, fmt.Errorf("key file %s: %w", path, err)
	}
	// A group may read it: that is how a service is given a file that root owns.
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() && info.Mode().Perm()&0o006 != 0 {
		k.ring().warning = fmt.Sprintf("others can read or change the key file %s (mode %04o): run chmod o-rw on it", path, info.Mode().Perm())
	}
	return k, nil
}
