package rfb

import (
	"fmt"
	"io"
	"regexp"
	"strconv"
)

// A Version is the minor number of a published version of RFB 3.
type Version int

// The versions differ only in the handshake.
const (
	Version33 Version = 3
	Version37 Version = 7
	Version38 Version = 8
)

func (v Version) String() string { return fmt.Sprintf("3.%d", int(v)) }

// Append appends the ProtocolVersion message.
func (v Version) Append(b []byte) []byte { return fmt.Appendf(b, "RFB 003.%03d\n", int(v)) }

var versionMessage = regexp.MustCompile(`^RFB (\d{3})\.(\d{3})\n$`)

// ReadVersion reads a ProtocolVersion message. It returns the newest published version that is
// no newer than the peer's, since some programs announce numbers of their own, such as 3.889.
func ReadVersion(r io.Reader) (Version, error) {
	var message [12]byte
	if _, err := io.ReadFull(r, message[:]); err != nil {
		return 0, err
	}
	numbers := versionMessage.FindStringSubmatch(string(message[:]))
	if numbers == nil {
		return 0, fmt.Errorf("the peer does not speak VNC: it began with %q", message[:])
	}
	major, _ := strconv.Atoi(numbers[1])
	minor, _ := strconv.Atoi(numbers[2])
	switch announced := 1000*major + minor; {
	case announced >= 3008:
		return Version38, nil
	case announced == 3007:
		return Version37, nil
	case announced >= 3003:
		return Version33, nil
	default:
		return 0, fmt.Errorf("the peer speaks RFB %d.%d, which is older than 3.3", major, minor)
	}
}
