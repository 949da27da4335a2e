// Package transfer runs mapgw send and mapgw recv on the lab's LAN, and counts what they cost
// on the wire. The tests of slow receivers need the build tag long, and those of devices, FUSE,
// owners and firewalls the tag system, and root. The measurements need the tag slow.
package transfer
