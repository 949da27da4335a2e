// Package transfer runs mapgw send and mapgw recv on the lab's LAN, and counts
// what they cost on the wire. The tests with a gigabyte need the build tag long.
package transfer
