package redial

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"
)

// keptOutPrefix tells a KeptOutError from any other user data of a refusal.
const keptOutPrefix = "mapgw kept out\x00"

// A KeptOutError is why a provider refuses a caller that it has lately dropped. It travels
// as the user data of the refusal.
type KeptOutError struct {
	Pause time.Duration `json:"pause"` // from the drop
	Left  time.Duration `json:"left"`  // of the pause
	Cause string        `json:"cause"` // of the drop
}

// Error leaves Left out, so that all refusals in one pause read the same.
func (e *KeptOutError) Error() string {
	return fmt.Sprintf("kept out for %v after it was dropped: %+.200q", e.Pause, e.Cause)
}

// UserData returns what [ParseKeptOut] reads.
func (e *KeptOutError) UserData() []byte {
	body, _ := json.Marshal(e) // numbers and a string cannot fail
	return append([]byte(keptOutPrefix), body...)
}

// ParseKeptOut returns nil unless userData says that the caller is kept out.
func ParseKeptOut(userData []byte) *KeptOutError {
	var e KeptOutError
	body, ok := bytes.CutPrefix(userData, []byte(keptOutPrefix))
	if !ok || json.Unmarshal(body, &e) != nil {
		return nil
	}
	return &e
}
