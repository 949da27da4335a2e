package client

import (
	"bufio"
	"bytes"
)

// SplitLines makes a message of each line. It keeps a carriage return, unlike
// bufio.ScanLines, so that sub prints exactly what pub read.
func SplitLines(data []byte, atEOF bool) (int, []byte, error) {
	if i := bytes.IndexByte(data, '\n'); i >= 0 {
		return i + 1, data[:i], nil
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// SplitEvery makes messages of size octets. The last may be shorter.
func SplitEvery(size int) bufio.SplitFunc {
	return func(data []byte, atEOF bool) (int, []byte, error) {
		n := min(len(data), size)
		needsMore := n < size && !atEOF
		if n == 0 || needsMore {
			return 0, nil, nil
		}
		return n, data[:n], nil
	}
}
