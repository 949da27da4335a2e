package secure

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func keysOf(lines ...string) *Keys { return must(ParseKeys([]byte(strings.Join(lines, "\n")))) }

var keyA, keyB, keyC = GenerateKey(), GenerateKey(), GenerateKey()

// Every release must read this file, and derive the same from it.
func TestTheStoredKeyFileKeepsItsMeaning(t *testing.T) {
	k := must(ParseKeys(must(os.ReadFile("testdata/key-v1"))))
	var got strings.Builder
	for _, key := range k.ring().keys {
		fmt.Fprintf(&got, "id %s\ngossip %x\ndatagram %x\ntls client %x\ntls server %x\n",
			key.id, key.gossip, key.datagram[:], key.client.public, key.server.public)
	}
	if want := string(must(os.ReadFile("testdata/key-v1.derived"))); got.String() != want {
		t.Errorf("derived\n%swant\n%s", &got, want)
	}
}

func TestKeyFilesFromAnyEditor(t *testing.T) {
	text := "\ufeff# new\r\n\r\n  " + keyA + " # since May\r\n\t" + keyB + "\r\n" + keyA
	got := must(ParseKeys([]byte(text))).Gossip()
	want := append(keysOf(keyA).Gossip(), keysOf(keyB).Gossip()...)
	if !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestBadKeyFilesSayWhyAndQuoteNothing(t *testing.T) {
	var many string
	for range maxKeys + 1 {
		many += GenerateKey() + "\n"
	}
	body := strings.TrimPrefix(keyA, keyPrefix)
	for text, want := range map[string]string{
		"":                            "no key",
		"# only this\n":               "no key",
		keyB + "\n" + body:            "line 2: not a key",
		keyA[:len(keyA)-1]:            "line 1: the key is damaged",
		keyA + "A":                    "damaged",
		keyA + " " + keyB:             "damaged",
		keyA[:30] + keyB[30:]:         "damaged",
		"mapgw-key-2:" + body:         "this release does not know",
		many:                          "more than 16 keys",
		strings.Repeat("#", 64<<10+1): "larger than 64 KiB",
	} {
		path := filepath.Join(t.TempDir(), "key")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := ReadKeys(path)
		if got := fmt.Sprint(err); !strings.Contains(got, want) || !strings.Contains(got, path) || strings.Contains(got, body[:12]) {
			t.Errorf("%.80q: got %q, want %q", text, got, want)
		}
	}
}

func TestAKeyFileThatOthersCanReadGetsAWarning(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path, []byte(keyA), 0o600); err != nil {
		t.Fatal(err)
	}
	for mode, warned := range map[os.FileMode]bool{0o600: false, 0o640: false, 0o644: true, 0o602: true} {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		if got := must(ReadKeys(path)).Warning(); strings.Contains(got, path) != warned {
			t.Errorf("mode %o: the warning is %q", mode, got)
		}
	}
}

func FuzzKeyFile(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/key-v1")))
	f.Add([]byte("\ufeffmapgw-key-1:\r\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		secrets, err := parseFile(text)
		if (err == nil) != (len(secrets) > 0) || len(secrets) > maxKeys {
			t.Fatalf("%d keys, and the error %v", len(secrets), err)
		}
		for _, s := range secrets {
			if !bytes.Contains(text, []byte(s.text())) {
				t.Fatalf("%s is not in %q", s.text(), text)
			}
		}
	})
}
