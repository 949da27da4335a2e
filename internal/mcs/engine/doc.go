// Package engine runs the MCS state machine on goroutines and sockets. Package mcs is
// its public face.
//
// # Parts
//
//	Provider          listeners, limits, and a handshake for each call
//	└ Domain          one goroutine, with an inbox of events
//	  ├ Machine       the protocol itself (package domain)
//	  ├ Attachment    a local user
//	  │ ├ sendQueue   its output, one for each priority
//	  │ └ mailbox     its input, with a receiveQueue for each priority
//	  ├ Connection    an MCS connection, carried by one of
//	  │ ├ tcSet       a priorityTC for each TC, which the engine reads and writes
//	  │ └ IslandConn  a connection in a multicast island, which MAP reads and writes
//	  ├ Layer         MAP's islands
//	  └ relay         a passthrough call, which the Machine never sees
//
// A message takes one way in, and any number of ways out:
//
//	TC ──── reader ───┐                     ┌─ tcSet ── writer ── TC
//	user ─ sendQueue ─┼── inbox ─ Machine ──┼─ mailbox ────────── user
//	MAP's readers ────┘                     └─ Layer ──────────── MAP's writers
//
// # Goroutines
//
// The domain's goroutine owns the Machine, the [Layer], the lists of connections and
// attachments, and the output queue of each TC. It never blocks on a socket or a user.
// Others reach what it owns through [Domain.Post] and [Domain.Do].
//
// The other goroutines may block:
//
//   - A handshake owns the sockets of a call until it is set up. It runs under a
//     deadline, on the goroutine of whoever calls or answers.
//   - A reader owns the input of one TC, and posts it in batches.
//   - A writer lives for one write, and owns that batch of its TC's output. An idle
//     domain first tries a small write itself, without waiting.
//   - A closer takes over the output of a tcSet that is ending, and waits with a
//     [CloseWait] until the peer has read it and closed.
//   - A relay has a goroutine for each TC, which reads it and writes to the other end.
//   - A user's own goroutines fill its sendQueues and empty its mailbox, under locks.
//
// # Flow control
//
// Each input, which is a TC or one priority of a local user, has a quota (T.125 13.2).
// A batch is charged to it by a quotaHold, until the last output made from that batch
// has been taken. An input whose quota is full waits. The quotas of one priority grow
// out of one quotaPool.
//
// # Slow receivers
//
// A consumer that holds credit for too long is dropped (13.3): watch.go times them all,
// and tcset_pace.go has the rules for a connection. What a peer says earns it only a
// bounded time, so a provider that waits for a receiver of its own shows its superior
// that it is healthy by reading on (tcset_uplink.go). A provider above may be reading on
// from beyond an island, so at a node of one, checkBehind in watch.go drops a slow receiver
// that has fallen far behind. dropped.go keeps those that were dropped from doing the same
// again at once. Unreliable data does not wait for any of that: see tcset_shed.go.
//
// # Protocol stacks
//
// T.123 is built in. MAP is in package mapnet, which the engine knows only by the
// interfaces of seam.go. A [Stack] dials a [Transport], or a listener accepts one, and
// the handshake crosses it. [Transport.Establish] then says what carries the domain's
// PDUs: the same TCs, a new [TC] for each priority, or an [IslandConn]. A [Handover] can
// later move a connection from its TCs to an IslandConn.
package engine
