// Package island is one node's part in one multicast island (A.5.2), as a state
// machine with no sockets, clock or goroutines.
//
// A flow spreads from its point of entry along the tree of MAP connections. At
// each node it has one source, an [entry] or an [inbound], and an [outlet] for
// each neighbour that is to get it. A packet may arrive by unicast or by
// multicast, whichever is first.
//
// Nothing is lost because of one rule: a node keeps each packet until all its
// outlets have acknowledged it, and can send it again over the connection.
// Multicast only ever saves work. A node acknowledges a packet once its own
// receivers have taken it and its outlets have acknowledged it, so the point of
// entry learns when the slowest receiver has it, and only then returns the
// sender's credit. That is the back-pressure, and it is why a connection's
// reader never has to stop.
package island
