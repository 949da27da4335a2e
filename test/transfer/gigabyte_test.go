//go:build slow

package transfer

import "testing"

func TestAGigabyteReachesEightReceivers(t *testing.T) {
	for _, scheme := range []string{"t123", "map"} {
		t.Run(scheme, func(t *testing.T) { reachEight(t, scheme, 1000*megabyte) })
	}
}

func TestAGigabyteSurvivesARestartAtTwoThirds(t *testing.T) {
	restartAtTwoThirds(t, 8, 1000*megabyte)
}
