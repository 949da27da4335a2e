package simulation

import "testing"

func TestPromiseHolds(t *testing.T) { runSeeds(t, 100, randomScenario, (*world).actAtRandom) }

func TestScriptsPassOnIslands(t *testing.T) {
	runScripts(t, 5, func(s scenario) scenario { return s })
}
