package x224

import (
	"errors"
	"fmt"
	"io"
)

// ErrBusy matches [ErrRefused] too.
var ErrBusy = fmt.Errorf("%w: it is at a limit on connections, in all or from this address", ErrRefused)

// ErrTLS is the error of a set-up with a peer that sent a TLS record.
var ErrTLS = errors.New("the peer uses TLS and this end does not: for MAP, give both ends the same key file; for a terminal, use TLS at both or at neither")

// The reasons in a DR.
const (
	reasonUnspecified = 0
	reasonCongestion  = 1
)

// The types of the TLS records that can come first (RFC 8446, 5.1).
const (
	tlsAlert     = 21
	tlsHandshake = 22
)

func isTLS(b []byte) bool {
	return len(b) > 1 && (b[0] == tlsAlert || b[0] == tlsHandshake) && b[1] == 3
}

// RefuseBusy tells a caller that there is no room for it, without waiting for its CR.
func RefuseBusy(w io.Writer) { refuse(w, reasonCongestion) }

func refuse(w io.Writer, reason byte) {
	dr := greeting{code: codeDR}.packet()
	dr[len(dr)-1] = reason
	_, _ = w.Write(dr) // The call ends either way.
}

// Busy reports whether a stream begins with what RefuseBusy sends.
func Busy(b []byte) bool {
	return len(b) >= tpktLen+fixedLen && b[0] == tpktVersion &&
		b[tpktLen+1]&codeMask == codeDR && b[tpktLen+fixedLen-1] == reasonCongestion
}
