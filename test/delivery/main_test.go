package delivery

import (
	"os"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestMain(m *testing.M) {
	if role := os.Getenv(roleVariable); role != "" {
		os.Exit(play(role, os.Args[1]))
	}
	rig.Main(m)
}

var (
	star = rig.Shape{-1, 0, 0, 0, 0}
	// The longest branch is 0, 1, 3, 4, and 2 also hangs from 1.
	tree = rig.Shape{-1, 0, 1, 1, 3}
)

// Gateways that have the same role in both shapes, and one that relays in the tree.
const top, interior, leaf, lastLeaf = 0, 1, 2, 4
