package mcs

import (
	"cmp"
	"errors"
	"fmt"
	"net"

	"github.com/mapgw/mapgw/internal/transport/redial"
	"github.com/mapgw/mapgw/internal/transport/secure"
	"github.com/mapgw/mapgw/internal/transport/tlsconn"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// A RefusedError reports that the called provider refused a call.
type RefusedError struct {
	Result   Result
	UserData []byte // from the answer
}

// refusalCauses has the results with which a call is refused (11.1).
var refusalCauses = map[Result]string{
	ErrDomainMerging:          "the domain is in the middle of a merge",
	ErrDomainNotHierarchical:  "the connection would give a provider two higher ones, or make a loop",
	ErrNoSuchDomain:           "the gateway hosts no such domain",
	ErrParametersUnacceptable: "the two ends have no domain parameters in common",
	ErrUserRejected:           "the gateway does not accept this caller",
}

// Error gives the cause in plain words, and T.125's name for it.
func (e *RefusedError) Error() string {
	if keptOut := redial.ParseKeptOut(e.UserData); keptOut != nil {
		return fmt.Sprintf("call refused: %v", keptOut)
	}
	cause := cmp.Or(refusalCauses[e.Result], "the gateway's log may say why")
	if string(e.UserData) == redial.NoPlace {
		cause = "the gateway has found no place among its peers, and does not serve alone"
	}
	return fmt.Sprintf("call refused: %s (%v)", cause, e.Result)
}

// Unwrap returns the Result.
func (e *RefusedError) Unwrap() error { return e.Result }

// explainCall classifies the error of a call, and names what the caller may have got wrong.
func explainCall(hostport string, call Call, err error) error {
	err = classify(err)
	if errors.Is(err, ErrNoSuchDomain) && call.Selector != "" {
		return fmt.Errorf("connect to domain %q at %s: %w", call.Selector, hostport, err)
	}
	// Keys and TLS come first on a connection, so they are what fails at a port of the wrong kind.
	blamesProtection := errors.Is(err, secure.ErrKey) || errors.Is(err, x224.ErrTLS) || errors.Is(err, tlsconn.ErrPlain)
	_, port, _ := net.SplitHostPort(hostport)
	scheme := schemeOf(call.Transport)
	for other, otherPort := range defaultPorts {
		if blamesProtection && other != scheme && port == otherPort {
			words := fmt.Sprintf("port %s is for %s, and did not accept %s: write %s://, or use port %s",
				port, protocolNames[other], protocolNames[scheme], other, defaultPorts[scheme])
			err = &classifiedError{words: words, cause: err, class: err}
		}
	}
	return fmt.Errorf("connect to %s: %w", hostport, err)
}

var protocolNames = map[string]string{"t123": "T.123", "map": "MAP"}

func schemeOf(t Transport) string {
	if _, isTLS := t.(tlsTransport); isTLS || t == nil {
		return "t123"
	}
	return "map"
}
