// Package live carries data that is worth nothing once it is late, such as sound, video or a
// screen, to everyone on a channel.
//
// A reliable message of package mcs waits for its slowest receiver. A live message waits for
// no one. If it is lost on the way to some receiver, it is repaired until its deadline. After
// that it is dropped for that receiver alone, which gets a [Gap] in its place.
//
// Messages arrive whole, at most once, and in the order in which their sender sent them. Any
// number of senders may share a channel. A receiver that joins late begins at each sender's
// next message.
//
// A [Channel] runs on an [mcs.Client], and so outlives its gateway. What was sent during a
// break is repaired like any other loss.
//
// # Beside other traffic
//
// This package's messages begin with the bytes "\xd1LIV". It takes those that come on the live
// channel, or on the channel of the user's own id. Everything else reaches the program as
// [Other]. Live data travels at [mcs.Medium] priority, and its repair at [mcs.High] and
// [mcs.Top]. A sender that has other traffic at Medium delays its stream.
//
// Gateways drop live data for a slow receiver because it is [mcs.Unreliable]. In a domain of
// protocol version 1 or 2, which lack that mode, a slow path holds the sender back after all.
package live
