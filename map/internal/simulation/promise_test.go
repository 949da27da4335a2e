//go:build pending

package simulation

import "testing"

func TestPromiseHolds(t *testing.T) { runSeeds(t, 150, randomScenario, (*world).actAtRandom) }
