//go:build slow

package cluster

import (
	"testing"
	"time"
)

// Memberlist has forgotten the other half long before this cut ends.
func TestAPartitionOfTwoMinutesPurgesNoOne(t *testing.T) { partition(t, 2*time.Minute) }
