package simulation

import "testing"

func TestPromiseHolds(t *testing.T) { runSeeds(t, 100, randomScenario, (*world).actAtRandom) }

func TestScriptsPassOnIslands(t *testing.T) {
	runScripts(t, 5, func(s scenario) scenario { return s })
}

// In these runs a node below one of the first release loses the last packets of an unreliable
// flow, while a node below it has them, and waits for their permit.
func TestLostBarrierHoldsUpNoNodeBeyond(t *testing.T) {
	for _, seed := range []uint64{2530, 6289, 7765} {
		for _, f := range run(randomScenario(seed), (*world).actAtRandom).faults {
			t.Errorf("seed %d: %v", seed, f)
		}
	}
}
