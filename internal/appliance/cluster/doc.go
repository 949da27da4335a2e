// Package cluster lets gateways find each other and arrange themselves.
//
// Gossip, on memberlist, says who is alive, where each gateway stands in each
// domain, and which group addresses and dynamic ids are in use. It brings no
// consensus, and the design needs none: two tops may exist for a while, and a
// domain merge (13.5) makes them one.
//
// A gateway picks a parent from its view, which may be stale (choose.go). The
// parent judges the call by its own state, which is not (machine.go). Neither file
// has a socket or a clock; placer.go runs them against a provider.
//
// Gateways that are partners repair their tree by themselves (package partner), and the
// cluster learns the outcome from their roster (tree.go). It adds a quick verdict on a
// vanished neighbour (liveness.go), and the moves that drain a gateway or mend the tree's
// shape (plan.go, move.go).
package cluster
