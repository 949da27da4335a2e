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
// strangers out. User-id and private channels are never multicast.
package mapnet
