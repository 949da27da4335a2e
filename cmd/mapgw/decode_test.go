package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
)

func runDecode(input string, args ...string) (stdout, stderr string, err error) {
	var out, errOut strings.Builder
	cmd := newDecodeCommand()
	cmd.SilenceErrors = true
	cmd.SilenceUsage = true
	cmd.SetArgs(args)
	cmd.SetIn(strings.NewReader(input))
	cmd.SetOut(&out)
	cmd.SetErr(&errOut)
	err = cmd.Execute()
	return out.String(), errOut.String(), err
}

func TestDecodeVectors(t *testing.T) {
	for syntax := range pduSyntaxes {
		t.Run(syntax, func(t *testing.T) {
			vectors := asntest.Vectors(t, syntax)
			var input strings.Builder
			for _, v := range vectors {
				fmt.Fprintln(&input, v.Hex)
			}
			if out, stderr, err := runDecode(input.String(), "--syntax", syntax+".jsonl", "--reencode"); err != nil || out != input.String() {
				t.Errorf("--reencode does not print its input: %v\n%s", err, stderr)
			}
			out, stderr, err := runDecode(input.String(), "--syntax", syntax)
			lines := strings.Split(strings.TrimSuffix(out, "\n"), "\n")
			if err != nil || len(lines) != len(vectors) {
				t.Fatalf("%d lines for %d PDUs: %v\n%s", len(lines), len(vectors), err, stderr)
			}
			for i, v := range vectors {
				if want := fmt.Appendf(nil, `{"pdu":%q,"value":%s}`, v.PDU, v.Value); !asntest.SameJSON(t, []byte(lines[i]), want) {
					t.Errorf("line %d is %s, want %s", i+1, lines[i], want)
				}
			}
		})
	}
}

func TestDecodeCarriesOnPastBadLines(t *testing.T) {
	input := "28\r\n\n2x\n280\n3800\n" + strings.Repeat("0", maxDecodeLine+2) + "\n 04 0001 0001"
	out, stderr, err := runDecode(input, "--syntax", "v2", "--reencode")
	if want := "28\n0401010101\n"; out != want {
		t.Errorf("output is %q, want %q", out, want)
	}
	const want = `line 3: "x" in octet 0 is not a hex digit
line 4: odd number of hex digits (3)
line 5: decoding version 2 PDU: channelJoinRequest.initiator at octet 0: truncated: needs 16 bits, 8 remain
line 6: more than 16777216 hex digits: put one PDU on each line
`
	if stderr != want {
		t.Errorf("standard error is\n%swant\n%s", stderr, want)
	}
	if _, usage := errors.AsType[usageError](err); err == nil || usage || err.Error() != "4 of 6 PDUs could not be decoded" {
		t.Errorf("error is %#v", err)
	}
}

func TestDecodeNeedsAKnownSyntax(t *testing.T) {
	for _, syntax := range []string{"", "v4"} {
		_, _, err := runDecode("28\n", "--syntax", syntax)
		if _, usage := errors.AsType[usageError](err); !usage || !strings.Contains(err.Error(), "connect, extended, map, v1, v2, v3") {
			t.Errorf("--syntax %q: error is %v", syntax, err)
		}
	}
}
