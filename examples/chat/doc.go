// Chat sends each line of its input to channel 1, and prints what is said there
// until it is interrupted or the domain ends.
//
//	go run ./examples/chat t123://127.0.0.1
package main
