package x224

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
)

const (
	// fixedLen covers a CR or CC up to its parameters: length indicator, code,
	// two references and the class.
	fixedLen = 7
	// localRef can be constant, since each TCP connection carries one transport connection.
	localRef = 1

	paramTPDUSize = 0xc0
	// The TPDU size parameter is a power of two. These bound the exponent.
	minSizeExponent = 7
	maxSizeExponent = 15
)

// Connect sends a CR and awaits the CC. The caller sets deadlines on c, and
// closes it on an error.
func Connect(c net.Conn) (*Conn, error) {
	// The CR names no TPDU size: RDP servers hang up on one.
	if _, err := c.Write(greeting{code: codeCR, source: localRef}.packet()); err != nil {
		return nil, fmt.Errorf("x224: sending the CR: %w", err)
	}
	cc, err := readGreeting(c, codeCC, "CC")
	if err != nil {
		return nil, err
	}
	return newConn(c, cc.tpduSize()), nil
}

// Accept awaits a CR and sends the CC. The caller sets deadlines on c, and
// closes it on an error.
func Accept(c net.Conn) (*Conn, error) {
	cr, err := readGreeting(c, codeCR, "CR")
	if errors.Is(err, ErrTLS) {
		refuse(c, reasonUnspecified) // The caller knows a TPKT by its first octet.
	}
	if err != nil {
		return nil, err
	}
	cc := greeting{code: codeCC, destination: cr.source, source: localRef, sizeExponent: cr.sizeExponent}
	if _, err := c.Write(cc.packet()); err != nil {
		return nil, fmt.Errorf("x224: sending the CC: %w", err)
	}
	return newConn(c, cr.tpduSize()), nil
}

// greeting is a CR or a CC.
type greeting struct {
	code                byte
	destination, source uint16
	sizeExponent        byte // 0: no size is named
}

func (g greeting) tpduSize() int {
	if g.sizeExponent == 0 {
		return DefaultTPDUSize
	}
	return 1 << g.sizeExponent
}

func (g greeting) packet() []byte {
	b := []byte{tpktVersion, 0, 0, 0, 0, g.code}
	b = binary.BigEndian.AppendUint16(b, g.destination)
	b = binary.BigEndian.AppendUint16(b, g.source)
	b = append(b, 0) // class 0
	if g.sizeExponent != 0 {
		b = append(b, paramTPDUSize, 1, g.sizeExponent)
	}
	b[3] = byte(len(b))
	b[tpktLen] = byte(len(b) - tpktLen - 1)
	return b
}

func readGreeting(r io.Reader, code byte, name string) (greeting, error) {
	packet, err := readPacket(r)
	if err != nil {
		return greeting{}, fmt.Errorf("awaiting the X.224 %s: %w", name, err)
	}
	tpdu := packet[tpktLen:]
	headerLen := int(tpdu[0]) + 1
	found := tpdu[1] & codeMask
	switch {
	case code == codeCC && Busy(packet):
		return greeting{}, ErrBusy
	case code == codeCC && found == codeDR:
		return greeting{}, ErrRefused
	case found != code:
		return greeting{}, framingErrorf(packet, "TPDU code is %#02x, want a %s (%#02x)", found, name, code)
	case headerLen < fixedLen || headerLen > len(tpdu):
		return greeting{}, framingErrorf(packet, "%s claims a header of %d octets in a TPDU of %d, and needs at least %d",
			name, headerLen, len(tpdu), fixedLen)
	case code == codeCC && tpdu[6]>>4 != 0:
		return greeting{}, framingErrorf(packet, "CC selects class %d, want class 0", tpdu[6]>>4)
	}
	g := greeting{code: code, source: binary.BigEndian.Uint16(tpdu[4:])}
	if size, ok := findParameter(tpdu[fixedLen:headerLen], paramTPDUSize); ok {
		if len(size) != 1 || size[0] < minSizeExponent || size[0] > maxSizeExponent {
			return greeting{}, framingErrorf(packet, "%s has TPDU size code %#x, want one octet from %d to %d",
				name, size, minSizeExponent, maxSizeExponent)
		}
		g.sizeExponent = size[0]
	}
	return g, nil
}

// findParameter searches a variable part. Parameter codes have their top bit
// set, so the search stops at the text and negotiation blocks that RDP puts there.
func findParameter(b []byte, code byte) (value []byte, ok bool) {
	for len(b) >= 2 && b[0]&0x80 != 0 {
		end := 2 + int(b[1])
		if end > len(b) {
			break
		}
		if b[0] == code {
			return b[2:end], true
		}
		b = b[end:]
	}
	return nil, false
}

// readPacket reads one TPKT and not an octet more. Its buffer grows only as octets arrive.
func readPacket(r io.Reader) ([]byte, error) {
	header := make([]byte, tpktLen)
	n, err := io.ReadFull(r, header)
	if isTLS(header[:n]) {
		return nil, ErrTLS
	}
	if bad := checkTPKT(header[:n]); bad != nil {
		return nil, bad
	}
	if err != nil {
		return nil, err
	}
	packet := bytes.NewBuffer(header)
	_, err = io.CopyN(packet, r, int64(packetLen(header)-tpktLen))
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return packet.Bytes(), err
}
