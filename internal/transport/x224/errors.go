package x224

import (
	"bytes"
	"errors"
	"fmt"
)

// ErrRefused is the error of a Connect that was answered with a DR TPDU.
var ErrRefused = errors.New("x224: the peer refused the transport connection")

// FramingError reports octets that break TPKT or X.224. The stream cannot be read past them.
type FramingError struct {
	Problem string
	Octets  []byte // the start of the offending packet
}

func (e *FramingError) Error() string {
	return fmt.Sprintf("x224: %s (packet starts %x)", e.Problem, e.Octets)
}

func framingErrorf(packet []byte, format string, args ...any) error {
	const quoted = 16
	return &FramingError{
		Problem: fmt.Sprintf(format, args...),
		Octets:  bytes.Clone(packet[:min(len(packet), quoted)]),
	}
}

// TooLargeError reports a TSDU past the limit of SetMaxTSDU.
type TooLargeError struct {
	Limit  int
	Octets []byte // the start of the TSDU, 64 octets at most
}

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("x224: TSDU is longer than the limit of %d octets", e.Limit)
}
