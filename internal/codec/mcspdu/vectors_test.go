package mcspdu

import (
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
)

var vectorSets = []struct {
	name   string
	syntax *asn.Syntax[PDU]
	count  int
}{
	{"connect", connectSyntax, 66},
	{"extended", extendedSyntax, 56},
	{"v1", domainSyntaxes[Version1], 200},
	{"v2", domainSyntaxes[Version2], 202},
	{"v3", domainSyntaxes[Version3], 220},
}

func TestVectors(t *testing.T) {
	for _, set := range vectorSets {
		t.Run(set.name, func(t *testing.T) { asntest.CheckVectors(t, set.syntax, set.name, set.count) })
	}
}

func TestTruncatedAndOverlongPDUsAreRefused(t *testing.T) {
	for _, set := range vectorSets {
		t.Run(set.name, func(t *testing.T) { asntest.CheckLengths(t, set.syntax, set.name) })
	}
}

func FuzzDecode(f *testing.F) {
	for _, set := range vectorSets {
		for _, v := range asntest.Vectors(f, set.name) {
			f.Add(v.Encoded)
		}
	}
	for _, c := range laterEditions {
		f.Add(asntest.Hex(f, c.v3))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, set := range vectorSets {
			asntest.CheckStable(t, set.syntax, b)
		}
		for _, v := range versions {
			checkFastDecode(t, v, b)
		}
	})
}
