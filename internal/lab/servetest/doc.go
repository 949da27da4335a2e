// Package servetest runs mapgw serve in network namespaces, for what loopback cannot
// show: a start before the host has the address to listen on.
package servetest
