package transfer

import "fmt"

// A State is how a transfer ended for one receiver.
type State string

// The states.
const (
	Complete   State = "complete"   // it has everything, checked and on disk
	Incomplete State = "failed"     // it gave up some entries, and has the rest
	Lost       State = "lost"       // it dropped out, and did not come back in time
	Unfinished State = "unfinished" // the sender stopped first
)

// A Failure is an entry that a receiver gave up. Its text is the receiver's, and is
// not escaped.
type Failure struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

// An Outcome is one receiver's result.
type Outcome struct {
	Name     string    `json:"name"` // as the receiver gave it, and more if another has it too; not escaped
	State    State     `json:"state"`
	Files    int64     `json:"files"` // that it has
	Bytes    int64     `json:"bytes"` // that it has, those in checkpoints included
	Failed   int64     `json:"failed"`
	Failures []Failure `json:"failures,omitempty"` // the first few
	Address  string    `json:"address,omitempty"`  // as the receiver gave it, not escaped
	Path     Path      `json:"path,omitempty"`
}

// A Result is what a sender achieved.
type Result struct {
	Files     int64     `json:"files"`
	Bytes     int64     `json:"bytes"`
	Sent      int64     `json:"sent"` // octets of data in all passes, compressed and without runs of zeros
	Receivers []Outcome `json:"receivers"`
	// Wire is what the sender and the receivers saw of it. It leaves out what gateways send
	// each other.
	Wire Traffic `json:"wire"`
}

func (r *Result) err() error {
	short := 0
	for _, o := range r.Receivers {
		if o.State != Complete {
			short++
		}
	}
	if short > 0 {
		return fmt.Errorf("not everything arrived at %d of %d receivers", short, len(r.Receivers))
	}
	return nil
}
