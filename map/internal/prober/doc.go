// Package prober measures who hears whom by multicast.
//
// Nodes that can already reach each other by a reliable, ordered flood each
// run an [Agent]. A probe then has three steps:
//
//  1. The asker names a temporary group. Every node opens a station on each of
//     its interfaces, and answers the roll call.
//  2. The asker publishes the roster. Every station sends the group paced
//     rounds of datagrams in several sizes, counts those of the others, and
//     answers a few by unicast, which gives the round-trip time.
//  3. Every station reports its counts, and closes.
//
// Only the datagrams under test are unreliable, so a node that hears nothing
// still reports. The datagrams and all times are fixed here: a peer chooses only
// the group and the moment, and that within a rate limit.
package prober
