package rfb

import (
	"encoding/binary"
	"fmt"
	"io"
)

// A ServerHandshake is a server's side of the messages that come before ServerInit. After
// [Greet], call one of its methods.
type ServerHandshake struct {
	conn    io.ReadWriter
	version Version
}

// Greet agrees on a version with a client.
func Greet(conn io.ReadWriter) (ServerHandshake, error) {
	if _, err := conn.Write(Version38.Append(nil)); err != nil {
		return ServerHandshake{}, err
	}
	version, err := ReadVersion(conn)
	return ServerHandshake{conn, version}, err
}

// Refuse tells the client why it may not go on, and returns that cause.
func (h ServerHandshake) Refuse(cause error) error {
	noTypes := []byte{0}
	if h.version == Version33 {
		noTypes = binary.BigEndian.AppendUint32(nil, uint32(SecurityInvalid))
	}
	_, _ = h.conn.Write(appendString(noTypes, cause.Error())) // the cause stands, heard or not
	return cause
}

// Admit lets the client in with no password.
func (h ServerHandshake) Admit() error {
	if err := h.offer(SecurityNone); err != nil {
		return err
	}
	if h.version == Version38 {
		if _, err := h.conn.Write(securityPassed); err != nil {
			return err
		}
	}
	return h.readClientInit()
}

// Authenticate sends a challenge, and lets the client in if judge accepts the response.
func (h ServerHandshake) Authenticate(challenge Challenge, judge func(response [16]byte) error) error {
	if err := h.offer(SecurityVNC); err != nil {
		return err
	}
	if _, err := h.conn.Write(challenge[:]); err != nil {
		return err
	}
	var response [16]byte
	if _, err := io.ReadFull(h.conn, response[:]); err != nil {
		return err
	}
	if err := judge(response); err != nil {
		return h.fail(err)
	}
	if _, err := h.conn.Write(securityPassed); err != nil {
		return err
	}
	return h.readClientInit()
}

var securityPassed = []byte{0, 0, 0, 0}

// offer names the one security type that there is. From 3.7 on, the client must then choose it.
func (h ServerHandshake) offer(security SecurityType) error {
	if h.version == Version33 {
		_, err := h.conn.Write(binary.BigEndian.AppendUint32(nil, uint32(security)))
		return err
	}
	if _, err := h.conn.Write([]byte{1, byte(security)}); err != nil {
		return err
	}
	var chosen [1]byte
	if _, err := io.ReadFull(h.conn, chosen[:]); err != nil {
		return err
	}
	if SecurityType(chosen[0]) != security {
		return h.fail(fmt.Errorf("the viewer chose security type %d, but only %d was offered", chosen[0], security))
	}
	return nil
}

// fail sends a SecurityResult that says no, and returns the cause. Only 3.8 has room for it.
func (h ServerHandshake) fail(cause error) error {
	result := []byte{0, 0, 0, 1}
	if h.version == Version38 {
		result = appendString(result, cause.Error())
	}
	_, _ = h.conn.Write(result) // the cause stands, heard or not
	return cause
}

// readClientInit ignores the client's wish to be the only one.
func (h ServerHandshake) readClientInit() error {
	var shared [1]byte
	_, err := io.ReadFull(h.conn, shared[:])
	return err
}

func appendString(b []byte, s string) []byte {
	return append(binary.BigEndian.AppendUint32(b, uint32(len(s))), s...)
}
