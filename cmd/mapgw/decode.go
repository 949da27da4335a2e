package main

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// maxDecodeLine bounds the memory that one line of input can take.
const maxDecodeLine = 16 << 20

// A pduPrinter turns one encoded PDU into a line of output.
type pduPrinter func(encoded []byte, reencode bool) ([]byte, error)

var pduSyntaxes = map[string]pduPrinter{
	"connect":  mcsPrinter(mcspdu.Version1, mcspdu.DecodeConnect, mcspdu.AppendConnect),
	"extended": mcsPrinter(mcspdu.Version3, mcspdu.DecodeExtended, mcspdu.AppendExtended),
	"map":      newPDUPrinter(mappdu.Decode, mappdu.Append, mappdu.JSON),
	"v1":       domainPDUPrinter(mcspdu.Version1),
	"v2":       domainPDUPrinter(mcspdu.Version2),
	"v3":       domainPDUPrinter(mcspdu.Version3),
}

func newDecodeCommand() *cobra.Command {
	var (
		syntax   string
		reencode bool
	)
	names := strings.Join(slices.Sorted(maps.Keys(pduSyntaxes)), ", ")
	cmd := &cobra.Command{
		Use:   "decode --syntax S [--reencode]",
		Short: "Decode PDUs from hex to JSON",
		Long: `Reads one PDU a line from standard input, in hex and without its TPKT and X.224
headers. Prints a JSON object for each: "pdu" is its ASN.1 name and "value" its fields.

A bad line is reported on standard error with its number. The other lines are
still decoded, and the exit status is 1.`,
		Example: "  echo 38000803eb | mapgw decode --syntax v2",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			printer, ok := pduSyntaxes[strings.TrimSuffix(syntax, ".jsonl")]
			switch {
			case syntax == "":
				return usageErrorf("--syntax is required (one of %s)", names)
			case !ok:
				return usageErrorf("--syntax: no syntax %q (have %s)", syntax, names)
			}
			return decodeLines(cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr(), func(b []byte) ([]byte, error) {
				return printer(b, reencode)
			})
		},
	}
	cmd.Flags().StringVar(&syntax, "syntax", "", "the kind of PDU: "+names)
	cmd.Flags().BoolVar(&reencode, "reencode", false, "print the hex of each decoded value, encoded anew")
	return cmd
}

func decodeLines(in io.Reader, out, errOut io.Writer, convert func([]byte) ([]byte, error)) error {
	r := bufio.NewReader(in)
	var total, bad int
	for number := 1; ; number++ {
		line, err := readHexLine(r)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return fmt.Errorf("reading line %d: %w", number, err)
		}
		if len(line) == 0 {
			continue
		}
		total++
		result, err := parseHexLine(line)
		if err == nil {
			result, err = convert(result)
		}
		if err != nil {
			bad++
			fmt.Fprintf(errOut, "line %d: %v\n", number, err)
		} else if _, err := out.Write(append(result, '\n')); err != nil {
			return fmt.Errorf("writing the output: %w", err)
		}
	}
	if bad > 0 {
		return fmt.Errorf("%d of %d PDUs could not be decoded", bad, total)
	}
	return nil
}

// readHexLine returns a line without its white space. Of one that is too long
// it keeps just enough to show that.
func readHexLine(r *bufio.Reader) (line []byte, err error) {
	more := true
	for more {
		var part []byte
		part, more, err = r.ReadLine()
		if err != nil && len(line) == 0 {
			return nil, err
		}
		if len(line) <= maxDecodeLine {
			line = append(line, bytes.Join(bytes.Fields(part), nil)...)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return line, err
}

func parseHexLine(line []byte) ([]byte, error) {
	if len(line) > maxDecodeLine {
		return nil, fmt.Errorf("more than %d hex digits: put one PDU on each line", maxDecodeLine)
	}
	b, err := hex.AppendDecode(nil, line)
	if c, ok := errors.AsType[hex.InvalidByteError](err); ok {
		return nil, fmt.Errorf("%q in octet %d is not a hex digit", []byte{byte(c)}, len(b))
	}
	if err != nil {
		return nil, fmt.Errorf("odd number of hex digits (%d)", len(line))
	}
	return b, nil
}

func newPDUPrinter[P asn.Named](
	decode func([]byte) (P, error), encode func([]byte, P) ([]byte, error), fields func(P) ([]byte, error),
) pduPrinter {
	return func(encoded []byte, reencode bool) ([]byte, error) {
		p, err := decode(encoded)
		if err != nil {
			return nil, err
		}
		if reencode {
			b, err := encode(nil, p)
			return hex.AppendEncode(nil, b), err
		}
		value, err := fields(p)
		return fmt.Appendf(nil, `{"pdu":%q,"value":%s}`, p.Name(), value), err
	}
}

func mcsPrinter(v mcspdu.Version, decode func([]byte) (mcspdu.PDU, error), encode func([]byte, mcspdu.PDU) ([]byte, error)) pduPrinter {
	return newPDUPrinter(decode, encode, func(p mcspdu.PDU) ([]byte, error) { return mcspdu.JSON(v, p) })
}

func domainPDUPrinter(v mcspdu.Version) pduPrinter {
	return mcsPrinter(v,
		func(b []byte) (mcspdu.PDU, error) { return mcspdu.Decode(v, b) },
		func(dst []byte, p mcspdu.PDU) ([]byte, error) { return mcspdu.Append(dst, v, p) })
}
