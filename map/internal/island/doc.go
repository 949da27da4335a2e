// Package island is one node's part in one multicast island (A.5.2), as a state
// machine with no sockets, clock or goroutines. The goroutine of the domain owns all of
// it, and makes every call.
//
// # Parts
//
//	                    MCS (package domain)
//	        SendData |         ^ Data            ^ Control | SendControl
//	                 v         |                 |         v
//	origin -> pointOfEntry   inLeg <-- steps <-- Link <-> Conn: TCP to a neighbour
//	                 |       |   ^               ^
//	                 v       v   '- listener <---|------- Network: datagrams
//	                   flow  ----> outLeg -------'           ^
//	                     '-------> multicastSender ----------'
//
// A [flow] spreads from its point of entry along the tree of MAP connections. At each node
// it begins at a [pointOfEntry] or an [inLeg], and has an [outLeg] for each neighbour that
// is to get it. A packet arrives by unicast or by multicast, whichever is first.
//
// # Why nothing is lost
//
// A node keeps each packet until all its outLegs have acknowledged it, and can send it
// again over the connection. Multicast only ever saves work. A node acknowledges a packet
// once its own receivers have taken it and its outLegs have acknowledged it. So the point
// of entry learns when the slowest receiver has it, and only then returns the sender's
// credit. That is the back-pressure, and it is why a connection's reader never has to stop.
// Between partners this holds even when a leg or a link ends first (settle.go).
//
// # Why nothing overtakes
//
// A packet may be delivered as soon as the one before it, unless it names a barrier. The
// point of entry sets one when the sender has sent or received anything else since the flow's
// last packet (origin.go). Such a packet waits for a permit, which comes along the tree.
// Each node sends the permit on behind fences for all that it has delivered before
// (fence.go), and takes permits, fences and control PDUs in the order of the connection
// (step.go). So the tree decides the order (13.1), and multicast only carries the octets.
// A sender that keeps to one channel needs no permit after its first.
//
// A packet is witnessed at a node once something that the node sends later could be an answer
// to it, and so must not overtake it. Fences name how far each flow has been witnessed.
//
// # Why no one holds the rest
//
// A node times each neighbour that owes it acknowledgements, and drops it when its patience
// runs out, which is somewhat longer than the stall timeout. A neighbour that is itself timing
// someone says so with an excuse. Excuses count only for a bounded time, after which a
// neighbour that has still acknowledged nothing is dropped too (pace.go).
// A node whose multicast path slows a group down is warned by the sender, and moves to
// unicast if that is faster (slowpath.go). It then leaves the group, but for short tests
// that the sender does not wait for (holddown.go). An unreliable flow waits for no slow
// neighbour at all (shed.go).
package island
