package mcs

import (
	"errors"
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/engine"
)

// Errors that arise at this provider. Test for them with [errors.Is].
var (
	// ErrClosed means that this program closed the user, connection or provider.
	ErrClosed = errors.New("closed")
	// ErrStalled means that a receiver was dropped for holding others back.
	ErrStalled = errors.New("receiver too slow")
	// ErrProtocol means that one end of a connection rejected the other's PDU.
	ErrProtocol = errors.New("protocol error")
	// ErrNotJoined means that the user has not joined the channel.
	ErrNotJoined = errors.New("not joined")
	// ErrNotManager means that the channel is not one that the user convened.
	ErrNotManager = errors.New("not the channel's manager")
	// ErrNotOffered means that no offer of the token awaits the user's answer.
	ErrNotOffered = errors.New("token not on offer")
)

// A Result is the reason that a provider gave for refusing a call or a request.
type Result uint8 //nolint:errname // T.125's noun

// The results. An error that carries one matches it with [errors.Is].
const (
	ErrDomainMerging Result = iota + 1
	ErrDomainNotHierarchical
	ErrNoSuchChannel
	ErrNoSuchDomain
	ErrNoSuchUser
	ErrNotAdmitted
	ErrOtherUserID
	ErrParametersUnacceptable
	ErrTokenNotAvailable
	ErrTokenNotPossessed
	ErrTooManyChannels
	ErrTooManyTokens
	ErrTooManyUsers
	ErrUnspecifiedFailure
	ErrUserRejected
)

// Error returns T.125's name for the result.
func (r Result) Error() string { return mcspdu.Result(r).String() }

func resultError(r mcspdu.Result) error {
	if r == mcspdu.ResultSuccessful {
		return nil
	}
	return Result(r)
}

// A Reason says why a user or a connection has gone.
type Reason uint8 //nolint:errname // T.125's noun, and a field of events too

// The reasons. An error that carries one matches it with [errors.Is].
//
//nolint:errname // they are not always failures
const (
	ReasonDomainDisconnected Reason = iota
	ReasonProviderInitiated
	ReasonTokenPurged
	ReasonUserRequested
	ReasonChannelPurged
)

// Error returns T.125's name for the reason.
func (r Reason) Error() string { return mcspdu.Reason(r).String() }

// A MessageTooLargeError takes the place of a message that [User.Receive] could
// not reassemble within [Config.MaxMessageSize]. Later messages still arrive.
type MessageTooLargeError struct {
	Sender  UserID
	Channel ChannelID
	Size    int64 // the message had at least this many octets
	Limit   int   // there was room for this many
}

func (e *MessageTooLargeError) Error() string {
	return fmt.Sprintf("message from user %d on channel %d has at least %d octets, and there is room for %d",
		e.Sender, e.Channel, e.Size, e.Limit)
}

// A classifiedError adds this package's types to an error of the engine.
type classifiedError struct {
	words        string
	cause, class error
}

func (e *classifiedError) Error() string   { return e.words }
func (e *classifiedError) Unwrap() []error { return []error{e.class, e.cause} }

// classify makes an error of the engine match this package's errors.
func classify(err error) error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*engine.RefusedError](err); ok {
		refused := &RefusedError{Result(e.Result), e.UserData}
		return &classifiedError{refused.Error(), err, refused}
	}
	var class error
	if e, ok := errors.AsType[*domain.Refusal](err); ok {
		class = Result(e.Result)
	} else if e, ok := errors.AsType[*domain.DisconnectError](err); ok {
		class = Reason(e.Reason)
	} else if _, ok := errors.AsType[*domain.RejectError](err); ok {
		class = ErrProtocol
	} else if errors.Is(err, engine.ErrStalled) {
		class = ErrStalled
	} else if errors.Is(err, engine.ErrClosed) {
		class = ErrClosed
	} else {
		return err
	}
	return &classifiedError{err.Error(), err, class}
}
