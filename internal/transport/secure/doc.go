// Package secure turns one shared key into all that keeps strangers out: mutual TLS
// for MAP connections, keys for gossip, and sealed datagrams. It also bounds the rate
// of logging. docs/security.md specifies the formats.
package secure
