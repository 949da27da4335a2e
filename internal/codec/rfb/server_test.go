package rfb

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
)

func TestServerShakesHandsInEachVersion(t *testing.T) {
	no := errors.New("no")
	challenge := Challenge([]byte("0123456789abcdef"))
	response := challenge.Response("secret")
	authenticate := func(h ServerHandshake) error {
		return h.Authenticate(challenge, func(got [16]byte) error {
			if got != response {
				return no
			}
			return nil
		})
	}
	refuse := func(h ServerHandshake) error { return h.Refuse(no) }
	const passed, failed, reason = "\x00\x00\x00\x00", "\x00\x00\x00\x01", "\x00\x00\x00\x02no"
	asked := string(challenge[:])
	right := string(response[:])
	for _, c := range []struct {
		version        Version
		step           func(ServerHandshake) error
		client, server string
		want           error
	}{
		{Version33, ServerHandshake.Admit, "\x00", "\x00\x00\x00\x01", nil},
		{Version37, ServerHandshake.Admit, "\x01\x01", "\x01\x01", nil},
		{Version38, ServerHandshake.Admit, "\x01\x01", "\x01\x01" + passed, nil},
		{Version33, authenticate, right + "\x01", "\x00\x00\x00\x02" + asked + passed, nil},
		{Version37, authenticate, "\x02" + right + "\x01", "\x01\x02" + asked + passed, nil},
		{Version38, authenticate, "\x02" + right + "\x01", "\x01\x02" + asked + passed, nil},
		{Version33, authenticate, asked, "\x00\x00\x00\x02" + asked + failed, no},
		{Version37, authenticate, "\x02" + asked, "\x01\x02" + asked + failed, no},
		{Version38, authenticate, "\x02" + asked, "\x01\x02" + asked + failed + reason, no},
		{Version33, refuse, "", "\x00\x00\x00\x00" + reason, no},
		{Version38, refuse, "", "\x00" + reason, no},
	} {
		in := strings.NewReader(string(c.version.Append(nil)) + c.client)
		var out strings.Builder
		h, err := Greet(duplex{in, &out})
		if err == nil {
			err = c.step(h)
		}
		if !errors.Is(err, c.want) || out.String() != "RFB 003.008\n"+c.server || in.Len() > 0 {
			t.Errorf("%v, %q: sent %q, left %d bytes, and returned %v", c.version, c.client, &out, in.Len(), err)
		}
	}
}

type duplex struct {
	io.Reader
	io.Writer
}

func TestAClientCannotChooseToGiveNoPassword(t *testing.T) {
	h, err := Greet(duplex{strings.NewReader("RFB 003.008\n\x01\x01"), io.Discard})
	if err != nil {
		t.Fatal(err)
	}
	err = h.Authenticate(Challenge{}, func([16]byte) error { return nil })
	if err == nil || !strings.Contains(err.Error(), "chose security type 1") {
		t.Errorf("got %v", err)
	}
}

var badRequests = map[string]string{
	"\x63":                             "unknown type 99",
	"\x02\x00\xff\xff":                 "65535 encodings",
	"\x06\x00\x00\x00\xff\xff\xff\xff": "clipboard of 4294967295 bytes",
	"\x06\x00\x00\x00\x00\x00\x00\x09": "unexpected EOF",
	"\x03":                             "unexpected EOF",

	"\x00\x00\x00\x00\x18\x18\x00\x01\x00\xff\x00\xff\x00\xff\x10\x08\x00\x00\x00\x00": "24 bits to a pixel",
	"\x00\x00\x00\x00\x10\x10\x00\x01\x00\xff\x00\xff\x00\xff\x10\x08\x00\x00\x00\x00": "does not fit in 16 bits",
}

func TestBadRequestsAreNamed(t *testing.T) {
	for message, want := range badRequests {
		_, err := ReadRequest(bufio.NewReader(strings.NewReader(message)))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", message, err, want)
		}
	}
}

func FuzzReadRequest(f *testing.F) {
	for message := range badRequests {
		f.Add([]byte(message))
	}
	f.Add(FormatRGBX.Append([]byte{typeSetPixelFormat, 0, 0, 0}))
	f.Fuzz(func(t *testing.T, message []byte) {
		request, err := ReadRequest(bufio.NewReader(bytes.NewReader(message)))
		if err == nil && request == nil {
			t.Error("neither a request nor an error")
		}
		if set, ok := request.(SetPixelFormat); ok && err == nil && set.Format.Check() != nil {
			t.Errorf("%+v was accepted", set.Format)
		}
	})
}
