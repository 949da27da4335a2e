package x224

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
)

// script is a connection whose peer has said all that it will.
type script struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (s *script) Read(b []byte) (int, error)  { return s.in.Read(b) }
func (s *script) Write(b []byte) (int, error) { return s.out.Write(b) }

func says(b []byte) *script { return &script{in: bytes.NewReader(b)} }

const (
	plainCR = "0300000b 06e0 0000 0001 00"
	plainCC = "0300000b 06d0 0000 0001 00"
)

func TestTranscripts(t *testing.T) {
	for _, client := range asntest.Clients {
		for _, side := range []struct {
			fromClient bool
			open       func(net.Conn) (*Conn, error)
			greeting   string
		}{{true, Accept, plainCC}, {false, Connect, plainCR}} {
			var stream []byte
			var want [][]byte
			for _, p := range asntest.Transcript(t, client) {
				if p.FromClient == side.fromClient {
					stream, want = append(stream, p.Octets...), append(want, p.Octets[HeaderLen:])
				}
			}
			peer := says(stream)
			c, err := side.open(peer)
			if err != nil {
				t.Fatalf("%s: %v", client, err)
			}
			if got := peer.out.Bytes(); !bytes.Equal(got, asntest.Hex(t, side.greeting)) {
				t.Errorf("%s: sent %x, want %s", client, got, side.greeting)
			}
			if got, err := readAll(c); !errors.Is(err, io.EOF) || !equal(got, want[1:]) {
				t.Errorf("%s: read %d TSDUs of %d, then %v", client, len(got), len(want)-1, err)
			}
		}
	}
}

func TestANamedTPDUSizeIsConfirmedAndObeyed(t *testing.T) {
	tsdu := pattern(126)
	for _, side := range []struct {
		open        func(net.Conn) (*Conn, error)
		heard, said string
	}{
		{Accept, "03000012 0de0 0000 abcd 00 c102c001 c00107", "0300000e 09d0 abcd 0001 00 c00107"},
		{Connect, "0300000e 09d0 0001 abcd 00 c00107", plainCR},
	} {
		peer := says(asntest.Hex(t, side.heard))
		c, err := side.open(peer)
		if err != nil {
			t.Fatal(err)
		}
		if err := c.Write([][]byte{AppendTSDU(nil, tsdu, DefaultTPDUSize)}); err != nil {
			t.Fatal(err)
		}
		want := append(asntest.Hex(t, side.said+"03000084 02f000"), tsdu[:125]...)
		want = append(append(want, asntest.Hex(t, "03000008 02f080")...), tsdu[125])
		if got := peer.out.Bytes(); !bytes.Equal(got, want) {
			t.Errorf("sent %x\nwant %x", got, want)
		}
	}
}

func TestBadCR(t *testing.T) {
	for heard, want := range map[string]string{
		"474554202f":                        "TPKT version is 71",
		"03000004":                          "TPKT length is 4",
		"03000007 02f080":                   "want a CR",
		"03000007 02e000":                   "needs at least 7",
		"0300000b 20e0 0000 0000 00":        "header of 33 octets",
		"0300000e 09e0 0000 0000 00 c00106": "TPDU size code",
	} {
		_, err := Accept(says(asntest.Hex(t, heard)))
		if _, ok := errors.AsType[*FramingError](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error is %v, want a FramingError with %q", heard, err, want)
		}
	}
}

func TestFailedConnect(t *testing.T) {
	for heard, want := range map[string]error{
		"0300000b 0680 0000 0000 00": ErrRefused,
		"0300000b 06d0":              io.ErrUnexpectedEOF,
		"":                           io.EOF,
	} {
		if _, err := Connect(says(asntest.Hex(t, heard))); !errors.Is(err, want) {
			t.Errorf("%s: error is %v, want %v", heard, err, want)
		}
	}
}
