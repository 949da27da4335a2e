package rfb

import (
	"crypto/des"
	"math/bits"
)

// A SecurityType is a way for a client to be admitted.
type SecurityType uint8

// The security types of RFC 6143, 7.1.2.
const (
	SecurityInvalid SecurityType = 0 // the server refuses, and a reason follows
	SecurityNone    SecurityType = 1
	SecurityVNC     SecurityType = 2
)

// PasswordLength is how many bytes of a password count. The rest are ignored.
const PasswordLength = 8

// A Challenge is the random block that a server sends in VNC authentication.
type Challenge [16]byte

// Response returns the answer of a client that knows the password (RFC 6143, 7.2.2).
func (c Challenge) Response(password string) [16]byte {
	var key [PasswordLength]byte
	copy(key[:], password)
	for i, b := range key {
		key[i] = bits.Reverse8(b) // VNC numbers a key's bits from the other end
	}
	cipher, _ := des.NewCipher(key[:]) // fails only for a key of another length
	var response [16]byte
	cipher.Encrypt(response[:8], c[:8])
	cipher.Encrypt(response[8:], c[8:])
	return response
}
