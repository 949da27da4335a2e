// Package client is the terminal's side of the commands: it attaches to a gateway,
// attaches again after a break, and carries the streams of pub and sub.
//
// Its errors are written for those commands' users, and name their flags.
package client
