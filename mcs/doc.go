// Package mcs is a Multipoint Communication Service provider (ITU-T T.125),
// with the service of T.122 as its API.
//
// Providers connect into a tree, the domain. Users attach anywhere in it, join
// channels, exchange messages, and share tokens. Delivery is reliable and
// ordered for each sender and priority, and the slowest receiver holds the
// senders back.
//
// A program that only takes part in a domain calls [Dial], and gets a [User].
// One that must outlive its gateway makes a [Client], and one that hosts domains
// makes a [Provider].
//
// All methods are safe for concurrent use, except ReceiveBatch: each call
// uses the memory of the last one again, so only one goroutine at a time may call
// it for a user or a client. A context bounds only the call that it is passed to; a request
// whose context ends may still take effect.
package mcs
