package transfer

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"os"
	"path/filepath"
	"testing"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/pack"
)

// script joins messages, each after its length in one octet.
func script(messages ...message) (b []byte) {
	for _, m := range messages {
		encoded := appendMessage(nil, m)[headerSize-1:]
		b = append(append(b, byte(len(encoded))), encoded...)
	}
	return b
}

// play hands a session the messages of a script, and lets its disk work end after each.
func play(ctx context.Context, d destination, b []byte, observer Observer) {
	s := &session{
		call: call{batches: 2, files: 1}, observer: observer, destination: d, unpacker: new(pack.Unpacker),
		verdicts: map[int][]verdict{}, done: make(chan func(), 1),
	}
	s.ctx, s.cancel = context.WithCancel(ctx)
	s.beginErr = d.begin(&s.call, new(identity))
	defer s.close(true)
	for len(b) > 0 && int(b[0]) < len(b) {
		size := int(b[0])
		m, err := parseMessage(append([]byte(magic+"\x01"), b[1:1+size]...))
		b = b[1+size:]
		if err == nil {
			s.handle(m)
		}
		s.advance()
		for s.busy {
			then := <-s.done
			then()
			s.advance()
		}
	}
}

// FuzzSession checks that whatever a sender says, a file is reported only with the digest of
// its content, and nothing appears beside the directory.
func FuzzSession(f *testing.F) {
	content := append(make([]byte, 300), "tail"...)
	frame := new(pack.Packer).Pack(content)
	whole := fileEntry("d/f", content)
	whole.firstName = whole.path
	unsummed, further := whole, whole
	unsummed.sum = digest{}
	further.path = "g"
	f.Add(script(&offer{round: 1, entries: []entry{whole, further}}, &packed{0, len(content), frame}, &poll{2}))
	f.Add(script(&offer{round: 1, early: true, entries: []entry{unsummed}}, &blank{0, 300}, &chunk{300, []byte("tail")}, &milestone{0, 304, whole.sum}))
	f.Add(script(&offer{round: 1, entries: []entry{linkEntry("l", "../x"), {kind: kindStream, path: "s"}}}, &blank{0, 300}, &seal{300, digest{1}}))
	f.Fuzz(func(t *testing.T, b []byte) {
		outer := t.TempDir()
		out := sha256.New()
		for _, cfg := range []*ReceiveConfig{{Dir: filepath.Join(outer, "dir"), Force: true, AbsoluteLinks: KeepLinks}, {Output: out}} {
			d, err := openDestination(t.Context(), cfg)
			if err != nil {
				t.Fatal(err)
			}
			play(t.Context(), d, b, func(e Event) {
				if e.Kind != Received {
					return
				}
				sum := digest(out.Sum(nil))
				if cfg.Output == nil {
					_ = os.Chmod(filepath.Join(cfg.Dir, e.Path), 0o600) // a failure shows below
					content, _ := os.ReadFile(filepath.Join(cfg.Dir, e.Path))
					sum = sha256.Sum256(content)
				}
				if hex.EncodeToString(sum[:]) != e.SHA256 {
					t.Errorf("%+v is reported for %x", e, sum)
				}
			})
			if err := d.close(); err != nil {
				t.Error(err)
			}
		}
		if around, _ := os.ReadDir(outer); len(around) != 1 {
			t.Errorf("beside the directory are %v", around)
		}
	})
}
