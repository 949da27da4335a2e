// Package mapnet carries MCS connections over the Multicast Adaptation Protocol
// of ITU-T T.125, Annex A.
//
// A [Node] is a transport for package mcs. Connections made through it use TCP
// for control. Their data starts on TCP too, and moves to IP multicast for each
// receiver whose path proves sound. When a path fails, that receiver alone goes
// back to TCP. While a connection lives it loses, repeats and reorders no data,
// whatever happens to UDP.
//
// Any host on the LAN can join a group, or call a node. Set [Config].Keys to keep
// strangers out. Private channels are multicast only with keys, and any holder of a key
// could read them. User-id channels are never multicast.
//
// A program that only takes part in a conference calls [Dial]. One that hosts domains
// makes a node with [NewNode], answers calls with [Node.Serve], and makes calls with the
// node as their [mcs.Transport]. [Node.Status] shows the path that each flow takes.
//
// # Inside
//
// The rest is for readers of the source, and is no part of the API. A multicast island
// is a set of adjoining MAP connections that have a multicast protocol in common (A.3.10).
//
//	Node                MAP on one host
//	├ callTable         leads additional TCs to their connections (A.9.1)
//	└ nodeInterface     the UDP sockets on one interface, for all domains
//
//	layer               MAP in one domain
//	└ islandNetwork     ties one island (package island) to the nodeInterfaces
//
//	transport           a call, while MCS sets it up; arbitration makes it a
//	└ mapConn           MAP connection (A.3.3)
//	  ├ tc              each of its TCP connections (A.3.15)
//	  ├ menu            what it offers and has settled in arbitration (A.8.2)
//	  └ inputHandler    one of
//	    ├ islandConn    in an island, which takes its PDUs
//	    └ unicastConn   in none; MCS reads and writes a virtualTC for each priority
//
// A later arbitration may agree on multicast where the first did not. A handover then
// replaces the unicastConn by an islandConn, while the traffic goes on.
//
// A caller may also ask for a bare connection, which is in an island from its start with no
// multicast protocol. It has the island's acknowledgements and order, and its flows stay on
// TCP. If it can ever gain multicast, it begins in the island where it would have that, and
// needs no handover.
//
// MCS calls these through the interfaces that seam.go lists.
//
// Each domain has one goroutine, which never blocks. It owns the layer, its
// islandNetworks and their islands. The others post their work to it:
//
//   - Each tc has a reader, which owns its input and never writes. It takes the PDUs
//     about the connection to the mapConn, and the rest to the inputHandler.
//   - No goroutine owns a mapConn. A mutex guards it, and short-lived workers send its
//     own PDUs and open its new TCs.
//   - An islandConn has a writer, and a goroutine that waits for the end of its input.
//     When it closes, a third waits for the peer to read the rest and close too.
//   - A unicastConn has none. The readers and writers of MCS call its virtualTCs.
//   - A nodeInterface has a writer, which sends the bursts that domains have queued. It
//     also has a reader, which owns the receive buffer, and so waits while each domain
//     handles its part of a batch.
package mapnet
