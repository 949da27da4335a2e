package transfer

import (
	"errors"
	"io/fs"
	"os"
)

// A Kind says what an [Event] is about.
type Kind string

// The kinds of event.
const (
	Scanning Kind = "scanning" // the sender has read Bytes for their digest alone
	Progress Kind = "progress" // Bytes of Total are sent, or are at this receiver
	Notice   Kind = "notice"   // Detail says what happened, to Peer or Path if set
	Received Kind = "received" // the file at Path, of Bytes, has taken its name
	Present  Kind = "present"  // an identical file was at Path already
	Failed   Kind = "failed"   // Path is given up, here or at Peer; Detail says why
)

// An Event tells how a transfer goes. Its text may come from a peer, and is not escaped.
type Event struct {
	Kind   Kind   `json:"event"`
	Peer   string `json:"peer,omitempty"`
	Path   string `json:"path,omitempty"`
	Detail string `json:"detail,omitempty"`
	SHA256 string `json:"sha256,omitempty"`
	Pass   int    `json:"pass,omitempty"` // at the sender, from 1; each has its own Total
	Bytes  int64  `json:"bytes"`
	Total  int64  `json:"total,omitempty"` // 0 if unknown
	// Slowest is the receiver that sets the pace, or is waited for, if one is.
	Slowest string `json:"slowest,omitempty"`
}

// An Observer is told of events, perhaps from several goroutines at once. It may be nil.
type Observer func(Event)

func (o Observer) tell(e Event) {
	if o != nil {
		o(e)
	}
}

func (o Observer) notice(peer, detail string) {
	o.tell(Event{Kind: Notice, Peer: peer, Detail: detail})
}

// withoutPath drops the path from a file system error, for a report that names the
// file as the user knows it.
func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}
