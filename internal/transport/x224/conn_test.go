package x224

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
)

func pattern(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(b)
	return b
}

func equal(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }

func readAll(c *Conn) (all [][]byte, err error) {
	for err == nil {
		var batch [][]byte
		batch, err = c.Read()
		all = append(all, batch...)
	}
	return all, err
}

func tcpPair(t testing.TB) (a, b net.Conn) {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	a, err = net.Dial("tcp", ln.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { a.Close() })
	b, err = ln.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { b.Close() })
	return a, b
}

// links are bare TCP, which has paths of its own, and any other connection.
var links = map[string]func(testing.TB) (a, b net.Conn){
	"tcp":  tcpPair,
	"pipe": func(testing.TB) (a, b net.Conn) { return net.Pipe() },
}

func TestTSDUsCrossIntact(t *testing.T) {
	var tsdus, framed [][]byte
	for _, n := range []int{1, 0, 125, 126, 65528, 65529, 2 * 65528, 600000, 7, 7, 7} {
		tsdus = append(tsdus, pattern(n))
		framed = append(framed, AppendTSDU(nil, pattern(n), DefaultTPDUSize))
	}
	stream := slices.Concat(framed...)
	if !equal(slices.Collect(TSDUs(stream)), tsdus) {
		t.Error("TSDUs does not undo AppendTSDU")
	}
	for name, link := range links {
		for _, size := range []int{128, DefaultTPDUSize} {
			t.Run(fmt.Sprint(name, size), func(t *testing.T) {
				a, b := link(t)
				written := make(chan error, 1)
				go func() { written <- errors.Join(newConn(a, size).Write(framed), a.Close()) }()
				if got, err := readAll(newConn(b, size)); !errors.Is(err, io.EOF) || !equal(got, tsdus) {
					t.Errorf("read %d TSDUs of %d, then %v", len(got), len(tsdus), err)
				}
				b.Close()
				if err := <-written; err != nil || !bytes.Equal(slices.Concat(framed...), stream) {
					t.Errorf("Write returned %v, or changed its argument", err)
				}
			})
		}
	}
}

func TestReadReturnsABatch(t *testing.T) {
	stream := bytes.Repeat(AppendTSDU(nil, []byte("abc"), DefaultTPDUSize), 100)
	c := newConn(says(stream), DefaultTPDUSize)
	c.SetBatch(105)
	first, err := c.Read()
	if err != nil || len(first) != 10 || cap(first[0]) != 3 {
		t.Fatalf("first batch is %q, %v", first, err)
	}
	c.SetBatch(1 << 30)
	if rest, err := c.Read(); err != nil || len(rest) != 90 {
		t.Errorf("second batch has %d TSDUs, %v", len(rest), err)
	}
	if c.in.partial != nil {
		t.Errorf("an idle connection keeps %d octets for reassembly", cap(c.in.partial))
	}
}

func TestWhatCameBeforeTheEndIsDelivered(t *testing.T) {
	for tail, want := range map[string]string{
		"":                           "EOF",
		"0300000b 0680 0000 0000 00": "EOF",
		"0300":                       "unexpected EOF",
		"03000009 02f080 61":         "unexpected EOF",
		"03000008 02f000 61":         "unexpected EOF",
		"16":                         "x224: TPKT version is 22",
		"03000006":                   "x224: TPKT length is 6",
		plainCR:                      "x224: TPDU code is 0xe0",
		"03000009 0470 0000 00":      "x224: the peer reports a protocol error",
		"03000009 04f0 0000 80":      "x224: DT length indicator is 4",

		"0300000a 02f000 616263 03000009 02f080 6465": "x224: TSDU is longer than the limit of 4",
	} {
		stream := asntest.Hex(t, "0300000b 02f080 61626364"+tail)
		for _, in := range []io.Reader{bytes.NewReader(stream), iotest.OneByteReader(bytes.NewReader(stream))} {
			c := newConn(&script{in: in}, DefaultTPDUSize)
			c.SetMaxTSDU(4)
			got, err := readAll(c)
			if !equal(got, [][]byte{[]byte("abcd")}) || !strings.HasPrefix(err.Error(), want) {
				t.Errorf("%s: read %q, then %v; want %q", tail, got, err, want)
			}
			if large, ok := errors.AsType[*TooLargeError](err); ok && string(large.Octets) != "abcde" {
				t.Errorf("the error quotes %q", large.Octets)
			}
			if _, again := c.Read(); !errors.Is(again, err) {
				t.Errorf("%s: %v is followed by %v", tail, err, again)
			}
		}
	}
}

func TestReadSurvivesATimeoutAndSeesAClose(t *testing.T) {
	a, b := tcpPair(t)
	c := newConn(b, DefaultTPDUSize)
	b.SetReadDeadline(time.Unix(1, 0))
	if _, err := c.Read(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("error is %v, want a timeout", err)
	}
	b.SetReadDeadline(time.Time{})
	if _, err := a.Write(append(AppendHeader(nil, 2), "ab"...)); err != nil {
		t.Fatal(err)
	}
	if got, err := c.Read(); err != nil || string(got[0]) != "ab" {
		t.Fatalf("read %q, %v", got, err)
	}
	b.Close()
	if _, err := c.Read(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("error is %v, want net.ErrClosed", err)
	}
}

// FuzzRead checks that how a stream is cut changes nothing that is read from it.
func FuzzRead(f *testing.F) {
	for _, client := range asntest.Clients {
		packets := asntest.Transcript(f, client)
		f.Add(AppendTSDU(slices.Concat(packets[0].Octets, packets[4].Octets), pattern(200), 128))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		read := func(in io.Reader) ([][]byte, error) {
			c, err := Accept(&script{in: in})
			if err != nil {
				return nil, err
			}
			c.SetMaxTSDU(256)
			return readAll(c)
		}
		whole, err1 := read(bytes.NewReader(stream))
		cut, err2 := read(iotest.OneByteReader(bytes.NewReader(stream)))
		if !equal(whole, cut) || fmt.Sprintf("%T", err1) != fmt.Sprintf("%T", err2) {
			t.Errorf("whole: %x, %v\ncut: %x, %v", whole, err1, cut, err2)
		}
	})
}

// Large reads leave their TSDUs in the workspace, which must then serve no later read.
func TestABatchLastsUntilItIsReleased(t *testing.T) {
	a, b := tcpPair(t)
	random := rand.NewChaCha8([32]byte{})
	var want [][]byte
	var framed []byte
	for i := range 300 {
		tsdu := make([]byte, i*i*7%(2*DefaultTPDUSize))
		_, _ = random.Read(tsdu)
		want = append(want, tsdu)
		framed = AppendTSDU(framed, tsdu, DefaultTPDUSize)
	}
	go func() {
		_, _ = a.Write(framed)
		_ = a.Close()
	}()
	c := newConn(b, DefaultTPDUSize)
	var previous *Batch
	for len(want) > 0 {
		batch, _ := c.ReadBatch()
		if previous != nil {
			n := len(previous.TSDUs)
			if !equal(previous.TSDUs, want[:n]) {
				t.Fatalf("a batch has changed, with %d TSDUs to come", len(want))
			}
			want = want[n:]
			previous.Release()
		}
		if batch == nil && len(want) > 0 {
			t.Fatalf("%d TSDUs did not come", len(want))
		}
		previous = batch
	}
}
