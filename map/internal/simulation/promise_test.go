package simulation

import "testing"

func TestPromiseHolds(t *testing.T) { runSeeds(t, 100, randomScenario, (*world).actAtRandom) }

func TestScriptsPassOnIslands(t *testing.T) {
	runScripts(t, 5, func(s scenario) scenario { return s })
}

// In these rare runs a relay loses packets of an unreliable flow, and a node beyond it gets them.
// That node still needs their permit, and a fence that keeps later data behind them.
func TestRelayKeepsTheOrderOfPacketsThatItLost(t *testing.T) {
	for _, seed := range []uint64{2530, 6289, 7765, 11416, 14120} {
		for _, f := range run(randomScenario(seed), (*world).actAtRandom).faults {
			t.Errorf("seed %d: %v", seed, f)
		}
	}
}
