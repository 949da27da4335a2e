package rfb

import (
	"errors"
	"fmt"
	"image"
	"slices"
	"strings"

	"github.com/mapgw/mapgw/internal/codec/text"
)

// ErrNotAdmitted matches the errors of a handshake that only another password, or other
// settings at the server, will mend.
var ErrNotAdmitted = errors.New("not admitted")

// maxServerText bounds a desktop's name, and the reason for a refusal.
const maxServerText = 4 << 10

var foreignSecurityTypes = map[SecurityType]string{
	5: "RA2", 6: "RA2ne", 13: "RA2r", 16: "Tight", 17: "Ultra", 18: "TLS", 19: "VeNCrypt", 20: "SASL",
	30: "Apple", 113: "MSLogonII", 129: "RA2_256", 130: "RA2ne_256",
}

func (c *Client) shakeHands(password string, encodings []Encoding) error {
	version, err := ReadVersion(c.r.in)
	if err != nil {
		return err
	}
	c.write(version.Append(nil))
	security := c.chooseSecurity(version, password != "")
	if security == SecurityVNC {
		var challenge Challenge
		c.r.full(challenge[:])
		response := challenge.Response(password)
		c.write(response[:])
	}
	if security == SecurityVNC || version == Version38 {
		c.readVerdict(version)
	}
	const shared = 1 // or the server would disconnect its other viewers
	c.write([]byte{shared})
	width := c.r.u16()
	height := c.r.u16()
	c.r.skip(pixelFormatSize)
	c.Name = c.readText("a name")
	c.resize(image.Pt(width, height))
	c.write(appendOffer(FormatRGBX.Append([]byte{typeSetPixelFormat, 0, 0, 0}), encodings))
	return c.r.err
}

// write sends a step of the handshake, unless an earlier one has failed.
func (c *Client) write(message []byte) {
	if c.r.err == nil {
		_, c.r.err = c.out.Write(message)
	}
}

func (c *Client) readText(what string) string {
	b := make([]byte, c.r.length(what, maxServerText))
	c.r.full(b)
	return text.Printable(strings.TrimRight(string(b), "\x00\r\n"))
}

func (c *Client) readSecurityTypes(version Version) (offered []SecurityType) {
	if version != Version33 {
		for range c.r.u8() {
			offered = append(offered, SecurityType(c.r.u8()))
		}
		return offered
	}
	only := c.r.u32()
	if only > 255 {
		c.r.failf("there is no security type %d", only)
	}
	if only == 0 {
		return nil
	}
	return []SecurityType{SecurityType(only)}
}

func (c *Client) chooseSecurity(version Version, hasPassword bool) SecurityType {
	offered := c.readSecurityTypes(version)
	chosen := SecurityInvalid
	switch {
	case len(offered) == 0:
		c.r.failf("the server refuses the call: %s", c.readText("a reason"))
	case slices.Contains(offered, SecurityNone):
		chosen = SecurityNone
	case !slices.Contains(offered, SecurityVNC):
		c.r.failf("%w: the server offers only the security types %s; let it take a plain VNC password (VncAuth), or none",
			ErrNotAdmitted, nameSecurityTypes(offered))
	case !hasPassword:
		c.r.failf("%w: the server wants a password, and none was given", ErrNotAdmitted)
	default:
		chosen = SecurityVNC
	}
	if version != Version33 {
		c.write([]byte{byte(chosen)})
	}
	return chosen
}

func nameSecurityTypes(types []SecurityType) string {
	var names []string
	for _, t := range types {
		name := fmt.Sprint(uint8(t))
		if known, ok := foreignSecurityTypes[t]; ok {
			name += " (" + known + ")"
		}
		names = append(names, name)
	}
	return strings.Join(names, ", ")
}

func (c *Client) readVerdict(version Version) {
	if c.r.u32() == 0 {
		return
	}
	reason := ""
	if version == Version38 {
		reason = ": " + c.readText("a reason")
	}
	// This is the cause, even if the server has closed without giving its reason.
	c.r.err = fmt.Errorf("%w: the server refuses the password%s", ErrNotAdmitted, strings.TrimSuffix(reason, ": "))
}
