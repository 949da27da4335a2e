// Package asntest gives tests PDUs that other programs encoded, and the checks
// that every syntax must pass on them.
package asntest

import (
	"bytes"
	"embed"
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"
)

//go:embed testdata/*.jsonl testdata/*.txt
var files embed.FS

// Vector is a PDU as both value and encoding.
type Vector struct {
	PDU     string
	Hex     string
	Value   json.RawMessage
	Encoded []byte `json:"-"`
}

// Vectors returns the vectors of a syntax: connect, extended, map, v1, v2 or v3.
func Vectors(t testing.TB, syntax string) []Vector {
	t.Helper()
	var vectors []Vector
	for line := range bytes.Lines(read(t, syntax+".jsonl")) {
		var v Vector
		if err := json.Unmarshal(line, &v); err != nil {
			t.Fatal(err)
		}
		v.Encoded = Hex(t, v.Hex)
		vectors = append(vectors, v)
	}
	return vectors
}

// Packet is one TPKT of a transcript.
type Packet struct {
	FromClient bool
	Octets     []byte
}

// Clients names the programs that have a transcript.
var Clients = []string{"rdesktop", "xfreerdp"}

// Transcript returns the start of a client's connection to xrdp.
func Transcript(t testing.TB, client string) []Packet {
	t.Helper()
	var packets []Packet
	for line := range strings.Lines(string(read(t, client+"-to-xrdp.txt"))) {
		if direction, octets, _ := strings.Cut(line, " "); direction != "#" {
			packets = append(packets, Packet{FromClient: direction == "C>S", Octets: Hex(t, octets)})
		}
	}
	return packets
}

// Hex decodes hex digits with any white space between them.
func Hex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func read(t testing.TB, name string) []byte {
	t.Helper()
	b, err := files.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return b
}
