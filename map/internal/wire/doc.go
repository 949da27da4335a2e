// Package wire holds what mapgw adds to Annex A's PDUs, and the framing of
// MCSPDUs in MAPData. docs/protocol.md specifies the octets.
package wire
