// Package text writes values for people to read.
//
// Text that a peer chose must not act on a terminal, so whoever prints it passes it
// through [Escape]. [Quote] and [Printable] are as safe. They exist because JSON
// fields and metric labels are released with those spellings.
package text
