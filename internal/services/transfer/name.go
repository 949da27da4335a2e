package transfer

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
)

// statePrefix begins the name of a receiver's directory of checkpoints.
const statePrefix = ".mapgw-partial-"

// A LinkRule says what becomes of a symbolic link that leads out of what is sent.
type LinkRule int

// The rules.
const (
	RefuseLinks LinkRule = iota // a receiver fails it; a sender leaves the choice to the receivers
	KeepLinks                   // it arrives as it is
	SkipLinks                   // it is left out, with a notice
	FollowLinks                 // a sender sends what it leads to; a receiver cannot
)

// CheckName says why a receiver would refuse a file of that name, if it would.
func CheckName(name string) error {
	switch {
	case !filepath.IsLocal(name) || filepath.Clean(name) != name || name == "." || strings.ContainsRune(name, 0):
		return errors.New("the name is not a plain path below the receiver's directory")
	case len(name) >= maxText:
		return fmt.Errorf("the name is longer than %d octets", maxText-1)
	case strings.HasPrefix(name, statePrefix):
		return fmt.Errorf("names that begin with %s are kept for checkpoints", statePrefix)
	}
	return nil
}

// checkTarget lets a link climb only at its start, and no higher than the
// directory. The link's own parents are real directories, so those steps are
// what they seem; a ".." after a name could climb from wherever that name leads.
func checkTarget(name, target string) error {
	depth := strings.Count(name, "/")
	descending := false
	for step := range strings.SplitSeq(target, "/") {
		switch {
		case step == "" || step == ".":
		case step != "..":
			descending = true
		case descending:
			depth = -1
		default:
			depth--
		}
	}
	if depth < 0 || filepath.IsAbs(target) {
		return outsideError(target)
	}
	return nil
}

func outsideError(target string) error {
	return fmt.Errorf("refused a link to %q, which may lead outside the directory; see --absolute-links of recv and send", target)
}
