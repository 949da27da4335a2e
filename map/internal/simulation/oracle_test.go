package simulation

import "testing"

// The oracle may demand nothing that a tree of plain connections does not give.
func TestPlainTreeSatisfiesTheOracle(t *testing.T) {
	runSeeds(t, 50, func(seed uint64) scenario { return randomScenario(seed).withoutIslands() }, (*world).actAtRandom)
}

// What it demands of islands beyond that can be met too.
func TestIdealIslandsSatisfyTheOracle(t *testing.T) {
	runSeeds(t, 50, func(seed uint64) scenario { return randomScenario(seed).withIdealIslands() }, (*world).actAtRandom)
}

func TestScriptsPassOnAPlainTree(t *testing.T) {
	runScripts(t, 2, scenario.withoutIslands)
}

func TestSeedReplaysExactly(t *testing.T) {
	for seed := range uint64(5) {
		first := run(randomScenario(seed), (*world).actAtRandom)
		second := run(randomScenario(seed), (*world).actAtRandom)
		if first.digest() != second.digest() {
			t.Errorf("seed %d gave two different runs", seed)
		}
	}
}
