// Package stream is the protocol of live data, as state machines with no sockets, clock or
// goroutines. Package live runs them over the unreliable messages of MCS.
//
// A [Sender] cuts messages into numbered pieces, and keeps those until their deadline. A
// [Receiver] puts the pieces of any number of senders together again, and asks for those
// that it lacks.
//
//	Sender                                 Receiver
//	  ── piece, to the channel ──────────────>
//	  ── beat, to the channel ───────────────>   when there is nothing else: shows a lost tail
//	  <───────────────── request, to the user ─
//	  ── piece again, or refusal ────────────>
//	  <────────────────── answer, to the user ─   to a beat with a mark: see pace.go
//
// No PDU is acknowledged and any may be lost, so neither end ever waits for the other.
package stream

import "time"

// An ID tells one Sender from the others, whichever user it has at the moment.
type ID uint32

// A User is an MCS user id.
type User uint16

// Everyone, in place of a User, stands for the channel.
const Everyone User = 0

// A Class is a kind of traffic that needs a priority of its own. An island holds a sender's
// data for a permit whenever that sender has sent or received anything else at the same one.
type Class uint8

// The classes, from the most urgent.
const (
	Feedback Class = iota // from a receiver to a sender
	Repair                // from a sender to one receiver
	Data                  // to the channel
)

// An Output is a PDU to send.
type Output struct {
	To    User
	Class Class
	PDU   []byte
}

const (
	// MaxMessage is the size of the largest message.
	MaxMessage = 1 << 20
	// pieceSize leaves the usual datagram of a media stream in one piece.
	pieceSize = 1400
	// pieceOverhead is counted for each piece on top of its octets, for what describes it.
	pieceOverhead = 128

	// DefaultDeadline outlasts three timeouts in a row of a TCP connection on the way.
	DefaultDeadline = 3 * time.Second
)
