// Package client is the terminal's side of the commands: it makes a client of package
// mcs from their flags, and carries the streams of pub and sub.
//
// Its errors are written for those commands' users, and name their flags.
package client
