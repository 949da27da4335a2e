// Package lab builds LANs out of network namespaces, for tests that need real
// links and real programs. It needs no privileges and no other tools.
//
// A test package hands its TestMain to [Main], which moves the test binary
// into a network namespace of its own. Each test then makes a [LAN], adds
// hosts, runs commands or functions in them, and breaks the network between
// them. Nothing can reach the machine's own interfaces, and the kernel removes
// everything when the test binary ends, however it ends.
//
// The LAN is realistic in what it counts and loses: hosts split their bursts
// as they send and merge them as they receive, as network cards do, so that every
// datagram crosses the bridge by itself, with its own headers.
//
// Segments can be joined by a [Router], which carries no multicast and may be a NAT.
//
// Methods fail the test on error, so call them from the test's goroutine.
package lab
