package domain

import (
	"errors"
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// ErrEnded is the error of a set-up step on a link that has ended meanwhile.
var ErrEnded = errors.New("the connection ended during its set-up")

// A Refusal says why a connection cannot join the domain.
//
//nolint:errname // named for what the Connect-Response carries
type Refusal struct {
	Result mcspdu.Result
	Detail string
}

func (e *Refusal) Error() string { return fmt.Sprintf("%v: %s", e.Result, e.Detail) }

func refuse(r mcspdu.Result, format string, args ...any) error {
	return &Refusal{Result: r, Detail: fmt.Sprintf(format, args...)}
}

// A DisconnectError says that a DisconnectProviderUltimatum ended a link (11.15).
type DisconnectError struct {
	Reason mcspdu.Reason
	ByPeer bool
	Detail string // may be empty
}

func (e *DisconnectError) Error() string {
	return describe("disconnected", e.ByPeer, e.Reason, e.Detail)
}

// A RejectError says that a RejectMCSPDUUltimatum ended a link (11.16).
type RejectError struct {
	Diagnostic mcspdu.Diagnostic
	ByPeer     bool
	Detail     string // may be empty
}

func (e *RejectError) Error() string {
	return describe("rejected a PDU", e.ByPeer, e.Diagnostic, e.Detail)
}

func describe(action string, byPeer bool, code fmt.Stringer, detail string) string {
	who := "this provider"
	if byPeer {
		who = "the peer"
	}
	s := fmt.Sprintf("%s %s (%v)", who, action, code)
	if detail != "" {
		s += ": " + detail
	}
	return s
}

// fault is the outcome of a PDU that breaks the protocol.
func fault(d mcspdu.Diagnostic, format string, args ...any) *RejectError {
	return &RejectError{Diagnostic: d, Detail: fmt.Sprintf(format, args...)}
}

// describeOctets shows enough of a rejected PDU to tell what it was.
func describeOctets(b []byte) string {
	if len(b) == 0 {
		return ""
	}
	return fmt.Sprintf("it began %x", b[:min(len(b), 16)])
}
