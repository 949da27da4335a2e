package transfer

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// samples pin version 1 of the protocol: each message, and its octets after the version.
var samples = []struct {
	message message
	hex     string
}{
	{
		&call{run: identity{1}, attempt: 2, manifest: digest{3}, name: "s", batches: 4, files: 5, bytes: 300, wait: time.Microsecond},
		"01" + "01" + zeros(15) + "02" + "03" + zeros(31) + "0173" + "04" + "05" + "ac02" + "e807",
	},
	{
		&offer{round: 1, batch: 2, base: 3, entries: []entry{
			{path: "f", mode: 0o644, modified: time.Unix(1, 2), size: 9, sum: digest{7}},
			{kind: kindLink, path: "l", modified: time.Unix(-1, 0), target: "f"},
		}},
		"02010203" + "02" + "00" + "0166" + "a403" + "000000000000000100000002" + "09" + "07" + zeros(31) +
			"02" + "016c" + "00" + "ffffffffffffffff00000000" + "0166",
	},
	{&chunk{128, []byte("ab")}, "0380016162"},
	{&seal{5, digest{6}}, "040506" + zeros(31)},
	{&withdrawal{1, "x"}, "05010178"},
	{&poll{9}, "0609"},
	{&end{2}, "0702"},
	{&hello{run: identity{1}, receiver: identity{2}, name: "r"}, "0801" + zeros(15) + "02" + zeros(15) + "0172"},
	{&want{1, spans{{0, 2}, {4, 5}}}, "09010200020405"},
	{&failure{"f", "x"}, "0a01660178"},
	{&report{round: 1, files: 2, bytes: 3, failed: 4, settled: spans{{0, 1}}}, "0b01020304010001"},
	{&bye{}, "0c"},
	{&offer{round: 1, batch: 2, base: 3, early: true}, "0d01020300"},
	{&blank{1, 300}, "0e01ac02"},
	{&packed{1, 2, []byte("z")}, "0f01027a"},
	{&milestone{1, 2, digest{3}}, "10010203" + zeros(31)},
	{&mark{5}, "1105"},
	{&standby{true}, "1201"},
}

// extended pins the fields that follow those of the first release.
var extended = []struct {
	plain, message message
	hex            string
}{
	{&call{bytes: 9}, &call{bytes: 9, features: 7, holes: 8}, "0708"},
	{&hello{}, &hello{features: 7, address: "a"}, "070161"},
	{&report{}, &report{access: accessMAP, traffic: Traffic{2, 3}}, "010203"},
	{
		&offer{entries: []entry{{size: 9, modified: time.Unix(1, 0)}}},
		&offer{entries: []entry{{size: 9, modified: time.Unix(1, 0), details: details{
			holes: 8, firstName: "f", owner: &owner{2, 3, 4}, attributes: []disk.Attribute{{Name: "n", Value: []byte("v")}},
		}}}},
		"08" + "0166" + "01020304" + "01016e0176",
	},
}

func TestNewFieldsComeAfterTheOld(t *testing.T) {
	for _, s := range extended {
		b := appendMessage(nil, s.message)
		if got, want := hex.EncodeToString(b), hex.EncodeToString(appendMessage(nil, s.plain))+s.hex; got != want {
			t.Errorf("%T is %s, want %s", s.message, got, want)
		}
		if m, err := parseMessage(b); err != nil || !reflect.DeepEqual(m, s.message) {
			t.Errorf("%+v came back as %+v, %v", s.message, m, err)
		}
	}
}

func zeros(n int) string { return strings.Repeat("00", n) }

func TestMessagesKeepTheirForm(t *testing.T) {
	for _, s := range samples {
		b := appendMessage(nil, s.message)
		if got := hex.EncodeToString(b); got != "894d475801"+s.hex {
			t.Errorf("%T is %s, want %s after the version", s.message, got, s.hex)
		}
		if m, err := parseMessage(b); err != nil || !reflect.DeepEqual(m, s.message) {
			t.Errorf("%+v came back as %+v, %v", s.message, m, err)
		}
		_, isChunk := s.message.(*chunk)
		if _, isPacked := s.message.(*packed); !isChunk && !isPacked {
			for n := range b {
				if _, err := parseMessage(b[:n]); err == nil {
					t.Errorf("%d octets of a %T were accepted", n, s.message)
				}
			}
		}
	}
}

func TestValuesOutOfRangeAreMalformed(t *testing.T) {
	for _, m := range []message{
		&want{lacks: spans{{4, 5}, {0, 2}}}, &want{lacks: spans{{2, 2}}}, &chunk{offset: -1},
		&offer{entries: []entry{{mode: 0o4755}}}, &offer{entries: []entry{{kind: 9}}},
		&offer{entries: []entry{{size: maxOffset}, {size: 1}}}, &offer{entries: make([]entry, maxEntries+1)},
		&blank{size: disk.MaxZeros + 1}, &packed{size: blockSize + 1}, &call{features: 1, holes: 1},
		&offer{entries: []entry{{details: details{holes: 1}}}}, &offer{entries: []entry{{details: details{owner: &owner{special: 8}}}}},
		&offer{entries: []entry{{kind: kindDirectory, details: details{firstName: "f"}}}},
		&offer{entries: []entry{{details: details{attributes: make([]disk.Attribute, maxAttributes+1)}}}},
	} {
		if _, err := parseMessage(appendMessage(nil, m)); !errors.Is(err, errMalformed) {
			t.Errorf("%.80v gave %v", m, err)
		}
	}
}

func FuzzParseMessage(f *testing.F) {
	for _, s := range samples {
		f.Add(appendMessage(nil, s.message))
	}
	for _, s := range extended {
		f.Add(appendMessage(nil, s.message))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, err := parseMessage(b); err == nil {
			if again, err := parseMessage(appendMessage(nil, m)); err != nil || !reflect.DeepEqual(m, again) {
				t.Errorf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}

func TestSpansAgreeWithABitmap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func() span {
		start := random.Int64N(56)
		return span{start, start + random.Int64N(8)}
	}
	bits := func(set ...span) (bitmap uint64) {
		for _, s := range set {
			bitmap |= 1<<s.end - 1<<s.start
		}
		return bitmap
	}
	for range 500 {
		var set spans
		var bitmap uint64
		for range 20 {
			s, probe := pick(), pick()
			set = set.add(s)
			bitmap |= bits(s)
			missing := bits(probe) &^ bitmap
			if bits(set...) != bitmap || bits(set.gaps(probe)...) != missing || set.covers(probe) != (missing == 0) {
				t.Fatalf("%v is wrong, or wrong about %v", set, probe)
			}
			if _, err := parseMessage(appendMessage(nil, &want{lacks: set})); err != nil {
				t.Fatalf("%v is not in normal form", set)
			}
		}
	}
}

// storedContent is the file of which testdata/checkpoint-v1 holds a part.
func storedContent() []byte { return bytes.Repeat([]byte("0123456789abcde\n"), 20_000) }

// The stored checkpoint has true records for 0 to 1000 and 2000 to 3000, one for
// 3000 to 4000 whose data missed the disk, and a torn one. Every later release
// must resume from it.
func TestAStoredCheckpointOfVersion1IsResumed(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "disk é.img", storedContent())
	dir := t.TempDir()
	b.ok(os.CopyFS(dir+"/.mapgw-partial-7", os.DirFS("testdata/checkpoint-v1")))
	r := b.receive("r", dir)
	s := b.send(1, uncompressed)
	b.succeed(s, r)
	s.expectSent(320_000-2000, 320_000-2000)
}

func TestAnUnusableCheckpointSaysWhy(t *testing.T) {
	e, other := fileEntry("f", storedContent()), fileEntry("f", noise(1, 320_000))
	for checkpoint, want := range map[string]string{
		"": "damaged", "something else altogether": "damaged",
		checkpointMagic + "\x00\x02":     "version 2",
		string(checkpointHeader(&other)): "changed",
	} {
		_, _, err := readCheckpoint(t.Context(), strings.NewReader(checkpoint), nil, &e)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", checkpoint, err, want)
		}
	}
}

func TestALongManifestLeavesMemory(t *testing.T) {
	t.Parallel()
	const files = 200_000
	var m manifest
	defer m.close()
	for i := range files {
		if err := m.add(entry{path: fmt.Sprint("d/", i), size: 1}); err != nil {
			t.Fatal(err)
		}
	}
	if err := m.closeBatch(); err != nil {
		t.Fatal(err)
	}
	held := 0
	next := 0
	for i, stored := range m.batches {
		held += len(stored.encoded)
		o, err := m.offer(i)
		if err != nil || o.batch != i || o.base != int64(next) || o.entries[0].path != fmt.Sprint("d/", next) {
			t.Fatalf("batch %d came back wrong: %v", i, err)
		}
		next += len(o.entries)
		o.entries[1].sum = digest{1}
		if err := m.keepSums(o); err != nil {
			t.Fatal(err)
		}
		if again, err := m.offer(i); err != nil || again.entries[1].sum != (digest{1}) {
			t.Fatalf("batch %d has lost a digest: %v", i, err)
		}
	}
	if next != files || held > manifestMemory || m.spooled == 0 {
		t.Errorf("%d files, with %d octets in memory and %d spooled", next, held, m.spooled)
	}
}
