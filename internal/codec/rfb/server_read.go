package rfb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"io"
)

// What a client may put in one message.
const (
	maxListedEncodings = 256
	maxClientCutText   = 16 << 20
)

// A Request is a client's message: [SetPixelFormat], [SetEncodings], [UpdateRequest],
// [SetDesktopSize] or [Input].
type Request interface{ request() }

// SetPixelFormat asks for later pixels in a format, which has passed its Check.
type SetPixelFormat struct{ Format PixelFormat }

// SetEncodings lists what the client understands, with its favourite first.
type SetEncodings struct{ Encodings []Encoding }

// UpdateRequest asks for an area: all of it now or, if incremental, what changes in it.
type UpdateRequest struct {
	Area        image.Rectangle
	Incremental bool
}

// SetDesktopSize asks for another size. Which one is not kept.
type SetDesktopSize struct{}

// Input is a key, a movement of the pointer or the clipboard's text. Its content is not kept.
type Input struct{}

func (SetPixelFormat) request() {}
func (SetEncodings) request()   {}
func (UpdateRequest) request()  {}
func (SetDesktopSize) request() {}
func (Input) request()          {}

// requestKinds gives the length of each message's fixed part after its type, and what reads it.
var requestKinds = map[byte]struct {
	size int
	read func(fixed []byte, rest *bufio.Reader) (Request, error)
}{
	typeSetPixelFormat: {3 + pixelFormatSize, readSetPixelFormat},
	typeSetEncodings:   {3, readSetEncodings},
	typeUpdateRequest:  {9, readUpdateRequest},
	typeKeyEvent:       {7, readInput},
	typePointerEvent:   {5, readInput},
	typeClientCutText:  {7, readClientCutText},
	typeSetDesktopSize: {7, readSetDesktopSize},
}

// ReadRequest reads a client's next message. It returns io.EOF only between messages.
func ReadRequest(r *bufio.Reader) (Request, error) {
	messageType, err := r.ReadByte()
	if err != nil {
		return nil, err
	}
	kind, known := requestKinds[messageType]
	if !known {
		return nil, fmt.Errorf("the viewer sent a message of unknown type %d", messageType)
	}
	fixed := make([]byte, kind.size)
	var request Request
	_, err = io.ReadFull(r, fixed)
	if err == nil {
		request, err = kind.read(fixed, r)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return request, err
}

func readSetPixelFormat(fixed []byte, _ *bufio.Reader) (Request, error) {
	format := parsePixelFormat(fixed[3:])
	return SetPixelFormat{format}, format.Check()
}

func readSetEncodings(fixed []byte, rest *bufio.Reader) (Request, error) {
	count := binary.BigEndian.Uint16(fixed[1:])
	if count > maxListedEncodings {
		return nil, fmt.Errorf("the viewer listed %d encodings, and the limit is %d", count, maxListedEncodings)
	}
	encodings := make([]Encoding, count)
	err := binary.Read(rest, binary.BigEndian, encodings)
	return SetEncodings{encodings}, err
}

func readUpdateRequest(fixed []byte, _ *bufio.Reader) (Request, error) {
	return UpdateRequest{Area: parseArea(fixed[1:]), Incremental: fixed[0] != 0}, nil
}

func readInput([]byte, *bufio.Reader) (Request, error) { return Input{}, nil }

func readClientCutText(fixed []byte, rest *bufio.Reader) (Request, error) {
	length := binary.BigEndian.Uint32(fixed[3:])
	if length > maxClientCutText {
		return nil, fmt.Errorf("the viewer sent a clipboard of %d bytes, and the limit is %d", length, maxClientCutText)
	}
	_, err := rest.Discard(int(length))
	return Input{}, err
}

func readSetDesktopSize(fixed []byte, rest *bufio.Reader) (Request, error) {
	const screenSize = 16
	_, err := rest.Discard(int(fixed[5]) * screenSize)
	return SetDesktopSize{}, err
}
