// Package reliable is a reliable multicast transport in the sense of T.125
// clause A.7.2: one [Sender] numbers a stream of packets, and each [Receiver]
// reads them in order from wherever it started.
//
// Receivers report to the sender by unicast. Their reports ask for missing
// packets and clock a congestion window, so the stream is paced for the slowest
// of them. Requests for the same packet are merged into one multicast repair, and
// while a stream is busy one parity packet mends a different loss at each receiver.
// Both ends store at most [Window] packets.
//
// Repair is best effort. A receiver that falls silent is left behind, so that a
// dead path cannot stop the others. A program that must lose nothing keeps a
// second path, as package mapnet does with TCP, and tells the two ends about it
// with [Receiver.Skip] and [Sender.Release]. With [Sender.Warn] it learns which
// receivers are so slow that they had better take that path.
//
// Both ends are state machines with no sockets, clock or goroutines. Feed them
// datagrams, call Poll after each batch of input and again at the deadline that
// it returns, and send what it emits. Call [Receiver.Keep] before a datagram's buffer is
// used again. The rest of the methods serve a program with a second path.
// The two ends are not safe for concurrent use.
package reliable
