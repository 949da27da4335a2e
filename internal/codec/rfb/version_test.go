package rfb

import (
	"encoding/hex"
	"strings"
	"testing"
)

func TestAnnouncedVersionsBecomePublishedOnes(t *testing.T) {
	for message, want := range map[string]Version{
		"RFB 003.003\n": Version33, "RFB 003.005\n": Version33, "RFB 003.007\n": Version37,
		"RFB 003.008\n": Version38, "RFB 003.889\n": Version38, "RFB 005.000\n": Version38,
		"RFB 003.002\n": 0, "GET / HTTP/1": 0, "RFB 003": 0,
	} {
		got, err := ReadVersion(strings.NewReader(message))
		if got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: got %v, %v; want %v", message, got, err, want)
		}
	}
}

// The key is 133457799bbcdff1, of DES's best-known worked example, with each byte's bits reversed.
func TestResponseIsDESWithTheKeysBitsReversed(t *testing.T) {
	block, _ := hex.DecodeString("0123456789abcdef0123456789abcdef")
	response := Challenge(block).Response("\xc8\x2c\xea\x9e\xd9\x3d\xfb\x8f and the rest is ignored")
	if got := hex.EncodeToString(response[:]); got != "85e813540f0ab40585e813540f0ab405" {
		t.Errorf("got %s", got)
	}
}
