// Package netcfg is what a multicast program needs from the host's network
// configuration, over netlink.
//
// [Choose] picks an interface, [Source] an address that will last, [Watch] follows
// changes, and [Check] looks for settings that break multicast. They change nothing,
// and work with no privilege.
// Only [Manage] changes the host, as far as its [Plan] asks, and it undoes that.
//
// Nothing is cached: each call asks the kernel, in the network namespace of the
// calling thread. The goroutines of Watch and Manage work in that of the process.
package netcfg
