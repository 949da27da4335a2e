// Package cluster tests clusters of the real program in the lab.
//
// The tests log how long each step took, and wait far longer. The limits on those
// times are asserted in package cluster, on virtual time.
package cluster
