//go:build !linux || portable

package x224

import "net"

func openDirect(net.Conn) directSocket { return nil }
