// Package multicast sends and receives UDP datagrams in batches, to and from
// IP multicast groups on one Linux network interface.
//
// An [Endpoint] sends from a unicast socket of its own, so that a receiver can
// answer the address that a datagram came from. It receives what is sent to
// that socket and to the groups it has joined, and nothing else. It uses the
// kernel's UDP segmentation and receive offloads where they work and does
// without them where they do not; the datagrams on the wire are the same.
//
// Nothing here needs privileges. IPv4 multicast also works on the loopback
// interface, and then no packet leaves the host. The kernel has no IPv6
// multicast on loopback.
//
// An endpoint is tied to its interface's index, MTU and source address at
// Open. While the link is down Send fails and Receive waits, and the groups
// are still joined when it is back. If the interface is made anew, or its MTU
// or address changes, open another endpoint. An IPv6 address that was still
// tentative at Open counts as a change when it becomes usable.
//
// [RandomGroup] and [CheckPool] choose group addresses from a pool.
package multicast
