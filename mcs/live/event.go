package live

import "github.com/mapgw/mapgw/mcs"

// An Event is what [Channel.Receive] returns: a [*Message], [*Gap] or [*Other]. Ignore types
// that you do not know; more may be added.
type Event interface{ event() }

// A StreamID names the messages of one sending [Channel]. Unlike its user id, it stays the
// same across a break.
type StreamID uint32

// A Message is what one [Channel.Send] has sent.
type Message struct {
	Stream StreamID
	Sender mcs.UserID
	Data   []byte // the receiver's to change and to keep
}

// A Gap stands in for messages that were dropped for this receiver. They came too late, or
// the program was too slow to take them. It comes even if no later message follows.
type Gap struct {
	Stream   StreamID
	Sender   mcs.UserID
	Messages int
}

// Other is any event of the [mcs.Client] that is not live data. None is ever dropped. The User
// of an [mcs.Connected] serves for tokens and reliable messages, but only the Channel may
// receive from it.
type Other struct{ Event mcs.Event }

func (*Message) event() {}
func (*Gap) event()     {}
func (*Other) event()   {}

// Stats count what a [Channel] has done since it was opened.
type Stats struct {
	Sent, SentBytes uint64 // messages that Send has accepted
	Unsent          uint64 // of those, how many could not leave this program before their deadline
	RepairBytes     uint64 // sent again for receivers

	Received, ReceivedBytes uint64 // messages that Receive has returned
	Dropped                 uint64 // messages in gaps
	Repaired                uint64 // lost pieces of messages that came in time after all
	Malformed               uint64 // messages that looked like live data, and made no sense

	Senders int // that were heard in the last few seconds
}
