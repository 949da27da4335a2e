// Package simulation holds only tests. They run whole conferences on the simulated LAN,
// with the real machines of MCS, arbitration and islands, and encode every domain PDU
// that passes between two nodes.
//
// A scenario is what a seed chooses before the run. A world is one run: nodes, the
// connections between them, and users. A script or the random actions drive it.
//
// The oracle sees what the users send and receive, and the shape of the tree. It accepts
// what a tree of plain connections could have delivered, and is itself tested in two
// ways: every seed must pass with no island in it, and a plain connection that is made to
// misbehave must be caught.
//
// A seed replays exactly. To follow one:
//
//	go test ./map/internal/simulation -run TestPromiseHolds -first-seed 1234 -seeds 1 -trace
package simulation
