package procedure

import (
	"encoding/binary"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/map/internal/wire"
)

const (
	tcpConfigFormat = 1
	portEnd         = 3 // the length of the format and the port
	bareEnd         = 6 // and with the role and the payload size
)

// A bareRole is a node's part in agreeing on a bare connection: one that is in an island with
// no multicast protocol. The two ends differ in it, so that a peer which echoes our data
// has agreed to nothing.
type bareRole byte

const (
	noRole bareRole = iota
	asksBare
	grantsBare
)

// A tcpConfig is the configuration data of wire.TCP.
type tcpConfig struct {
	port uint16 // on which the sender listens, or zero

	// The rest is sent only with a role.
	role     bareRole
	payload  int // see Offer.Payload
	features wire.Features
}

func (c tcpConfig) encode() string {
	b := binary.BigEndian.AppendUint16([]byte{tcpConfigFormat}, c.port)
	if c.role == noRole {
		return string(b)
	}
	b = append(b, byte(c.role))
	b = binary.BigEndian.AppendUint16(b, uint16(c.payload))
	return string(b) + c.features.Config()
}

// parseTCPConfig ignores other formats, and a role that comes with an impossible size.
func parseTCPConfig(data string) (c tcpConfig, ok bool) {
	if len(data) < portEnd || data[0] != tcpConfigFormat {
		return c, false
	}
	c.port = binary.BigEndian.Uint16([]byte(data[1:portEnd]))
	if len(data) < bareEnd {
		return c, true
	}
	payload := int(binary.BigEndian.Uint16([]byte(data[portEnd+1 : bareEnd])))
	if payload == 0 || payload >= arbitration.MinPayload {
		c.role = bareRole(data[portEnd])
		c.payload = payload
		c.features = wire.ParseFeatures(data[bareEnd:])
	}
	return c, true
}
