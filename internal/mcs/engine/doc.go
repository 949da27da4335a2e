// Package engine runs the MCS state machine on goroutines and sockets.
//
// One goroutine owns each [Domain]: its machine, its [Layer] and the output
// queues of its links. That goroutine never blocks on a socket or a user. Every
// input, which is a transport connection (TC) or one priority of a local user,
// hands it batches and is charged for them until the last output made from them
// has been taken (T.125 13.2). Connection set-up is blocking code under a
// deadline, on the goroutine of whoever calls or answers.
//
// Package mcs is the public face of this one.
package engine
