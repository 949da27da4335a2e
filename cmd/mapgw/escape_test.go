package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/services/transfer"
)

func TestATransferShowsPeersTextEscaped(t *testing.T) {
	const name = "\x1b[2J\n"
	var b strings.Builder
	for _, asJSON := range []bool{false, true} {
		d := &progressDisplay{out: &b, log: &b, json: asJSON}
		d.show(transfer.Event{Kind: transfer.Failed, Peer: name, Path: name, Detail: name, Slowest: name})
	}
	result := &transfer.Result{Receivers: []transfer.Outcome{{Name: name, State: transfer.Incomplete, Failures: []transfer.Failure{{Path: name, Reason: name}}}}}
	escapeResult(result)
	if err := printOutcomes(&b, result); err != nil {
		t.Fatal(err)
	}
	fmt.Fprintln(&b, escapeError(errors.New(name)))
	const want = `failed: \x1b[2J\n: \x1b[2J\n: \x1b[2J\n
{"event":"failed","peer":"\\x1b[2J\\n","path":"\\x1b[2J\\n","detail":"\\x1b[2J\\n","bytes":0,"slowest":"\\x1b[2J\\n"}
failed      \x1b[2J\n  0 of 0 files, 0 B
    \x1b[2J\n: \x1b[2J\n
on the wire: 0 B by multicast and 0 B by unicast; not all paths are known here
    \x1b[2J\n: did not say how the data came
0 of 1 receivers have everything; sent 0 B for 0 B
\x1b[2J\n
`
	if b.String() != want {
		t.Errorf("got %q, want %q", b.String(), want)
	}
}
