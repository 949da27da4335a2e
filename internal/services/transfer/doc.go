// Package transfer delivers files to many receivers at once over an MCS channel,
// and resumes after a break. It uses the public API of package mcs alone.
//
// MCS delivers reliably and in order, and lets the slowest receiver hold the
// sender, so no data is acknowledged or repaired here. [Send] lays all files
// end to end in one space of offsets, and offers them a batch at a time. Each
// [Receive] answers with the spans that it lacks, and the sender sends their
// union once. What a receiver missed while it was away goes in a further pass.
//
// Content goes as extents from a source to a sink, and both sum it on the way:
//
//	scanner → manifest → source → chunk, blank, packed, milestone → session → sink
//
// A receiver's destination is a tree, a device or a pipe, and gives each file its sink: a
// partial, an existing file that is only compared, or the pipe itself. The sender's roster
// knows the features of each receiver, and so which messages it may use. Below internal,
// package disk reads and writes extents, pack compresses them, and pace finds the slowest
// receiver.
//
// Events, results and errors may hold names that a peer chose. Whoever prints them
// must escape them.
//
// docs/transfer.md specifies the messages and the checkpoint format.
package transfer
