//go:build !linux || portable

package tlsconn

import "syscall"

// readArrived finds nothing, since not every system has a read that never waits. Batches
// are then only as large as what TLS has buffered.
func readArrived(syscall.RawConn, []byte) (int, error) { return 0, nil }
