// Package tiles is the protocol that carries a screen from one presenter to many receivers, over a
// channel that keeps messages in order and may lose any of them. docs/protocol.md has the format.
//
// An [Encoder] turns a VNC server's updates into messages. It sends what has changed, as patches
// that each decode alone, and scrolling as moves. A patch of a photograph is first sent lossy, and
// again exactly once it is still.
//
// A [Decoder] draws the messages. When it is new, or has missed one, it sends a request. The
// encoder answers on the channel, with the tiles that were asked for and then a checksum of every
// tile. From those the decoder learns what it still lacks, and so the encoder keeps nothing for
// each receiver. A decoder asks for few tiles at a time while it keeps losing messages, and the
// encoder repeats no tile in quick succession, so neither a slow receiver nor a crowd costs much.
//
// Both are machines with no sockets and no clock.
package tiles
