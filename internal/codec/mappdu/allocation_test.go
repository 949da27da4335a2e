package mappdu

import (
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
)

func TestLengthsAllocateOnlyWhatHasArrived(t *testing.T) { asntest.CheckAllocation(t, syntax, "map") }
