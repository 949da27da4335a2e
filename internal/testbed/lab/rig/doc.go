// Package rig drives the real mapgw program on the lab's LAN, through its
// commands, configuration and ports alone.
//
// A test package hands its TestMain to [Main]. A [Site] is a LAN of
// [Gateway] processes, and a [Stream] is a pub that the test feeds, with subs
// whose output is checked octet by octet as it comes.
//
// To test another build, such as one with the race detector, name it in
// MAPGW_BINARY. To run a second build beside it, make a [Program] of its path.
// Methods fail the test on error, so call them from the test's goroutine.
package rig
