package engine

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

var (
	// ErrClosed is the cause of whatever this side has ended on purpose.
	ErrClosed = errors.New("closed")
	// ErrStalled is the cause when a receiver was too slow to be kept.
	ErrStalled = domain.ErrStalled
)

// Lost describes the end of a TC that came with no ultimatum. Real terminals
// leave that way, and 6.3 gives it a reason.
func Lost(err error) error {
	if errors.Is(err, io.EOF) {
		return &domain.DisconnectError{Reason: mcspdu.ReasonProviderInitiated, ByPeer: true, Detail: "it closed the transport"}
	}
	return fmt.Errorf("transport failed: %w", err)
}

// peerLeft reports whether the peer ended a connection of its own accord.
func peerLeft(err error) bool {
	var d *domain.DisconnectError
	return errors.As(err, &d) && d.ByPeer
}

// A fault is input that calls for a RejectMCSPDUUltimatum (11.16).
type fault struct {
	*domain.RejectError
	octets []byte
}

func encodingFault(v mcspdu.Version, octets []byte, err error) *fault {
	diagnostic := mcspdu.DiagnosticInvalidPEREncoding
	if v == mcspdu.Version1 {
		diagnostic = mcspdu.DiagnosticInvalidBEREncoding
	}
	return &fault{&domain.RejectError{Diagnostic: diagnostic, Detail: err.Error()}, octets}
}

func priorityFault(octets []byte, tc int) *fault {
	return &fault{&domain.RejectError{
		Diagnostic: mcspdu.DiagnosticWrongTransportPriority,
		Detail:     fmt.Sprintf("the PDU does not belong on the TC for priority %v", mcspdu.Priority(tc)),
	}, octets}
}

// framingFault returns the fault behind a TC's read error, or nil if the
// socket merely ended or failed.
func framingFault(v mcspdu.Version, err error) *fault {
	var socket net.Error
	if err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, io.ErrClosedPipe) || errors.Is(err, os.ErrDeadlineExceeded) || errors.As(err, &socket) {
		return nil
	}
	var octets []byte
	if large, ok := errors.AsType[*x224.TooLargeError](err); ok {
		octets = large.Octets
	} else if framing, ok := errors.AsType[*x224.FramingError](err); ok {
		octets = framing.Octets
	}
	return encodingFault(v, octets, err)
}

// quoted renders a peer's octets as short, printable text.
func quoted(b []byte) string { return fmt.Sprintf("%+.64q", b) }
