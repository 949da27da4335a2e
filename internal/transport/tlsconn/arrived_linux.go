//go:build !portable

package tlsconn

import (
	"errors"
	"os"
	"syscall"
)

// readArrived never waits. Its error is one that the kernel will not report again.
func readArrived(raw syscall.RawConn, p []byte) (n int, err error) {
	// A socket that is closed, or past its deadline, says so to the next read too.
	_ = raw.Read(func(fd uintptr) bool {
		n, err = syscall.Read(int(fd), p)
		return true
	})
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EINTR) {
		return 0, nil
	}
	return max(n, 0), os.NewSyscallError("read", err)
}
