package mcspdu

import (
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
)

func TestLengthsAllocateOnlyWhatHasArrived(t *testing.T) {
	for _, set := range vectorSets {
		asntest.CheckAllocation(t, set.syntax, set.name)
	}
}
