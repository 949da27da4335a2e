// Package transfer delivers files to many receivers at once over an MCS channel,
// and resumes after a break. It uses the public API of package mcs alone.
//
// MCS delivers reliably and in order, and lets the slowest receiver hold the
// sender, so there are no acknowledgements of data here. [Send] lays all files
// end to end in one space of offsets, and offers them a batch at a time. Each
// [Receive] answers with the spans that it lacks, and the sender sends their
// union once. What a receiver missed while it was away goes in a further pass.
//
// Events, results and errors may hold names that a peer chose. Whoever prints them
// must escape them.
//
// docs/transfer.md specifies the messages and the checkpoint format.
package transfer
