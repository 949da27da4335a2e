package rfb

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/jpeg"
	"io"
	"slices"
	"strings"
	"testing"
)

// A recordedServer plays a server's side from a script, and keeps what the client says.
type recordedServer struct {
	io.Reader
	bytes.Buffer
}

func (s *recordedServer) Read(b []byte) (int, error) { return s.Reader.Read(b) }

func connectToScript(script, password string) (*Client, *recordedServer, error) {
	server := &recordedServer{Reader: strings.NewReader(script)}
	c, err := Connect(server, ClientConfig{Password: password, CheckSize: func(size image.Point) error {
		if size.X*size.Y == 0 || size.X*size.Y > 1<<16 {
			return fmt.Errorf("no room for %v", size)
		}
		return nil
	}})
	return c, server, err
}

const (
	scriptedSuccess   = "\x00\x00\x00\x00"
	scriptedFailure   = "\x00\x00\x00\x01"
	scriptedChallenge = "0123456789abcdef"
)

func scriptedText(s string) string {
	return string(binary.BigEndian.AppendUint32(nil, uint32(len(s)))) + s
}

func scriptedInit(width, height int) string {
	return string(FormatBGRX.Append(appendPoint(nil, image.Pt(width, height)))) + scriptedText("desk\x1b")
}

func scriptedOpening(width, height int) string {
	return "RFB 003.008\n\x01\x01" + scriptedSuccess + scriptedInit(width, height)
}

func scriptedRectangle(x, y, width, height int, e Encoding, body string) string {
	return string(Rectangle{image.Rect(x, y, x+width, y+height), e}.Append(nil)) + body
}

func scriptedUpdate(rectangles ...string) string {
	return "\x00\x00\x00" + string([]byte{byte(len(rectangles))}) + strings.Join(rectangles, "")
}

func TestClientShakesHandsInEachVersion(t *testing.T) {
	response := Challenge([]byte(scriptedChallenge)).Response("secret")
	answer := string(response[:])
	for _, c := range []struct{ script, says string }{
		{"RFB 003.003\n\x00\x00\x00\x01", "RFB 003.003\n"},
		{"RFB 003.003\n\x00\x00\x00\x02" + scriptedChallenge + scriptedSuccess, "RFB 003.003\n" + answer},
		{"RFB 003.007\n\x02\x02\x01", "RFB 003.007\n\x01"},
		{"RFB 003.007\n\x01\x02" + scriptedChallenge + scriptedSuccess, "RFB 003.007\n\x02" + answer},
		{"RFB 003.008\n\x01\x01" + scriptedSuccess, "RFB 003.008\n\x01"},
		{"RFB 003.889\n\x02\x13\x02" + scriptedChallenge + scriptedSuccess, "RFB 003.008\n\x02" + answer},
	} {
		client, server, err := connectToScript(c.script+scriptedInit(3, 2), "secret")
		if err != nil {
			t.Fatalf("%q: %v", c.script, err)
		}
		const shared = "\x01"
		if !strings.HasPrefix(server.String(), c.says+shared) || client.Frame.Rect.Dx() != 3 || client.Name != "desk\uFFFD" {
			t.Errorf("%q: the client said %q, and has %q at %v", c.script, server.String(), client.Name, client.Frame.Rect)
		}
	}
}

func TestClientSaysWhyAHandshakeFailed(t *testing.T) {
	for _, c := range []struct {
		script, password, want string
		notAdmitted            bool
	}{
		{"SSH-2.0-OpenSSH", "", "does not speak VNC", false},
		{"RFB 003.008\n", "", "has closed the connection", false},
		{"RFB 003.008\n\x00" + scriptedText("busy"), "", "refuses the call: busy", false},
		{"RFB 003.003\n" + scriptedSuccess + scriptedText("busy"), "", "refuses the call: busy", false},
		{"RFB 003.008\n\x02\x13\x63", "x", "19 (VeNCrypt), 99", true},
		{"RFB 003.008\n\x01\x02", "", "wants a password", true},
		{"RFB 003.008\n\x01\x02" + scriptedChallenge + scriptedFailure + scriptedText("no\x1b"), "x", "refuses the password: no\uFFFD", true},
		{"RFB 003.007\n\x01\x02" + scriptedChallenge + scriptedFailure, "x", "refuses the password", true},
		{"RFB 003.008\n\x00\xff\xff\xff\xff", "", "over the limit", false},
		{scriptedOpening(9000, 9000), "", "no room", false},
	} {
		_, _, err := connectToScript(c.script, c.password)
		if err == nil || !strings.Contains(err.Error(), c.want) || errors.Is(err, ErrNotAdmitted) != c.notAdmitted {
			t.Errorf("%q: got %v, want %q", c.script, err, c.want)
		}
	}
}

// deflated returns the pieces of one zlib stream.
func deflated(plain ...string) (pieces []string) {
	var out bytes.Buffer
	w := zlib.NewWriter(&out)
	for _, p := range plain {
		_, _ = io.WriteString(w, p)
		_ = w.Flush()
		pieces = append(pieces, string(out.Next(out.Len())))
	}
	return pieces
}

func zrleRectangle(tile string) string {
	return scriptedRectangle(0, 0, 4, 2, EncodingZRLE, scriptedText(deflated(tile)[0]))
}

func tightRectangle(body string) string { return scriptedRectangle(0, 0, 4, 2, EncodingTight, body) }

func compactText(s string) string { return string([]byte{byte(len(s))}) + s }

// spelt gives pixels of three octets for letters: "a" is red 'a', green 1 and blue 2.
func spelt(letters, padding string) (pixels string) {
	for _, letter := range letters {
		pixels += string(letter) + "\x01\x02" + padding
	}
	return pixels
}

// A scriptedDrawing is an update of a 4x2 screen, and the letters that it leaves there.
type scriptedDrawing struct{ name, update, want string }

func scriptedDrawings() []scriptedDrawing {
	raw := scriptedRectangle(0, 0, 4, 2, EncodingRaw, spelt("abcdefgh", "\x00"))
	a := spelt("a", "\x00")
	b := spelt("b", "\x00")
	stream := deflated(spelt("hgfedcba", ""), spelt("abcdefgh", ""))
	zrle := deflated("\x01"+spelt("a", ""), "\x01"+spelt("b", ""))
	return []scriptedDrawing{
		{"Raw, after a bell, a clipboard and colours", "\x02\x03...\x00\x00\x00\x01x\x01.\x00\x00\x00\x01rrggbb" + scriptedUpdate(raw), "abcdefgh"},
		{"CopyRect that overlaps", scriptedUpdate(raw, scriptedRectangle(1, 0, 3, 2, EncodingCopyRect, "\x00\x00\x00\x00")), "aabceefg"},
		{"LastRect", "\x00\x00\xff\xff" + raw + scriptedRectangle(0, 0, 0, 0, EncodingLastRect, ""), "abcdefgh"},
		{"RRE", scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingRRE, scriptedFailure+a+b+"\x00\x01\x00\x01\x00\x02\x00\x01")), "aaaaabba"},
		{"Hextile raw", scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingHextile, "\x01"+spelt("abcdefgh", "\x00"))), "abcdefgh"},
		{"Hextile parts", scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingHextile, "\x0e"+a+b+"\x01\x20\x11")), "aabbaabb"},
		{"Hextile coloured parts", scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingHextile, "\x1a"+a+"\x01"+b+"\x01\x00")), "aaaabaaa"},
		{"ZRLE raw", scriptedUpdate(zrleRectangle("\x00" + spelt("abcdefgh", ""))), "abcdefgh"},
		{"ZRLE 1 bit", scriptedUpdate(zrleRectangle("\x02" + spelt("ab", "") + "\x90\x40")), "baababaa"},
		{"ZRLE 2 bits", scriptedUpdate(zrleRectangle("\x03" + spelt("abc", "") + "\x18\xa4")), "abcaccba"},
		{"ZRLE 4 bits", scriptedUpdate(zrleRectangle("\x05" + spelt("abcde", "") + "\x01\x23\x44\x00")), "abcdeeaa"},
		{"ZRLE runs", scriptedUpdate(zrleRectangle("\x80" + spelt("a", "") + "\x04" + spelt("b", "") + "\x02")), "aaaaabbb"},
		{"ZRLE palette runs", scriptedUpdate(zrleRectangle("\x82" + spelt("ab", "") + "\x01\x80\x05\x01")), "baaaaaab"},
		{"ZRLE goes on with its stream", scriptedUpdate(
			scriptedRectangle(0, 0, 4, 1, EncodingZRLE, scriptedText(zrle[0])), scriptedRectangle(0, 1, 4, 1, EncodingZRLE, scriptedText(zrle[1]))), "aaaabbbb"},
		{"Tight fill", scriptedUpdate(tightRectangle("\x80" + spelt("c", ""))), "cccccccc"},
		{"Tight 1 bit", scriptedUpdate(tightRectangle("\x40\x01\x01" + spelt("ab", "") + "\x90\x40")), "baababaa"},
		{"Tight palette", scriptedUpdate(tightRectangle("\x40\x01\x02" + spelt("abc", "") + "\x00\x01\x02\x00\x02\x02\x01\x00")), "abcaccba"},
		{"Tight gradient", scriptedUpdate(tightRectangle("\x40\x02" + compactText(deflated(
			spelt("a", "") + strings.Repeat("\x01\x00\x00", 3) + "\x04\x00\x00" + strings.Repeat("\x00", 9))[0]))), "abcdefgh"},
		{"Tight goes on with its stream", scriptedUpdate(tightRectangle("\x20"+compactText(stream[0])), tightRectangle("\x20"+compactText(stream[1]))), "abcdefgh"},
		{"Tight resets a stream", scriptedUpdate(tightRectangle("\x20"+compactText(stream[0])), tightRectangle("\x24"+compactText(stream[0]))), "hgfedcba"},
	}
}

func TestClientDrawsEachEncoding(t *testing.T) {
	for _, d := range scriptedDrawings() {
		c, _, err := connectToScript(scriptedOpening(4, 2)+d.update, "")
		if err == nil {
			_, err = c.ReadUpdate()
		}
		if err != nil {
			t.Errorf("%s: %v", d.name, err)
		} else if got := string(c.Frame.Pix); got != spelt(d.want, "\xff") {
			t.Errorf("%s: got %q, want %s", d.name, got, d.want)
		}
	}
}

func tightJPEG(width, height int) string {
	var data bytes.Buffer
	grey := image.NewGray(image.Rect(0, 0, width, height))
	grey.Pix = bytes.Repeat([]byte{128}, width*height)
	_ = jpeg.Encode(&data, grey, nil)
	return tightRectangle(string([]byte{0x90, byte(data.Len()) | 0x80, byte(data.Len() >> 7)}) + data.String())
}

func TestClientReportsWhatAnUpdateDid(t *testing.T) {
	c, _, err := connectToScript(scriptedOpening(1, 1)+scriptedUpdate(
		scriptedRectangle(1, 0, 2, 1, EncodingCursor, spelt("ab", "\x00")+"\x40"),
		scriptedRectangle(7, 8, 0, 0, EncodingPointerPos, ""),
		scriptedRectangle(0, 0, 4, 2, EncodingDesktopSize, ""),
		tightJPEG(4, 2),
		scriptedRectangle(0, 1, 4, 1, EncodingCopyRect, scriptedSuccess),
	), "")
	if err != nil {
		t.Fatal(err)
	}
	u, err := c.ReadUpdate()
	if err != nil {
		t.Fatal(err)
	}
	if string(u.Cursor.Image.Pix) != scriptedSuccess+spelt("b", "\xff") || u.Cursor.Hotspot != image.Pt(1, 0) || *u.Position != image.Pt(7, 8) {
		t.Errorf("the pointer is %v at %v", u.Cursor, u.Position)
	}
	if !u.Resized || len(u.Changed) != 2 || !slices.Equal(u.Moves, []Move{{To: image.Rect(0, 1, 4, 2)}}) {
		t.Errorf("got %+v", u)
	}
	if string(c.Frame.Pix) != strings.Repeat("\x80\x80\x80\xff", 8) {
		t.Errorf("the frame is %q", c.Frame.Pix)
	}
}

func TestClientNamesAServersNonsense(t *testing.T) {
	for want, script := range map[string]string{
		"unknown type 9":       "\x09",
		"a clipboard of":       "\x03...\xff\xff\xff\xff",
		"outside the screen":   scriptedUpdate(scriptedRectangle(9, 9, 1, 0, EncodingRaw, "")),
		"its source":           scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingCopyRect, scriptedFailure)),
		"not offered":          scriptedUpdate(scriptedRectangle(0, 0, 1, 1, 99, "")),
		"no room":              scriptedUpdate(scriptedRectangle(0, 0, 9000, 9000, EncodingDesktopSize, "")),
		"a pointer is over":    scriptedUpdate(scriptedRectangle(0, 0, 9000, 9000, EncodingCursor, "")),
		"more than it has":     scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingRRE, "\xff\xff\xff\xff")),
		"the part":             scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingHextile, "\x08\x01\x00\xff")),
		"zlib data of":         scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingZRLE, "\xff\xff\xff\xff")),
		"zlib header":          scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingZRLE, scriptedText("??"))),
		"ends too soon":        scriptedUpdate(zrleRectangle("\x00a")),
		"kind of tile 129":     scriptedUpdate(zrleRectangle("\x81")),
		"a run passes":         scriptedUpdate(zrleRectangle("\x80rgb\xff\xff")),
		"not in a palette":     scriptedUpdate(zrleRectangle("\x03rgbrgbrgb\xff\xff")),
		"no filter 3":          scriptedUpdate(tightRectangle("\x40\x03")),
		"compression method":   scriptedUpdate(tightRectangle("\xf0")),
		"JPEG has 8x8":         scriptedUpdate(tightJPEG(8, 8)),
		"closed the connectio": scriptedUpdate(scriptedRectangle(0, 0, 4, 2, EncodingRaw, "abc")),
	} {
		c, _, err := connectToScript(scriptedOpening(4, 2)+script, "")
		if err == nil {
			_, err = c.ReadUpdate()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzClient(f *testing.F) {
	for _, d := range scriptedDrawings() {
		f.Add(scriptedOpening(4, 2) + d.update)
	}
	f.Add(scriptedOpening(70, 70) + scriptedUpdate(tightJPEG(4, 2), scriptedRectangle(0, 0, 1, 1, EncodingCursor, "rgbx\x80")))
	f.Add("RFB 003.003\n\x00\x00\x00\x02" + scriptedChallenge + scriptedSuccess + scriptedInit(1, 1))
	f.Fuzz(func(t *testing.T, script string) {
		c, _, err := connectToScript(script, "secret")
		for err == nil {
			var u Update
			u, err = c.ReadUpdate()
			outside := slices.ContainsFunc(u.Changed, func(area image.Rectangle) bool { return !area.In(c.Frame.Rect) })
			if err == nil && (outside || !c.Frame.Opaque()) {
				t.Fatalf("%+v has left a frame of %v that is not opaque, or is too small", u, c.Frame.Rect)
			}
		}
	})
}
