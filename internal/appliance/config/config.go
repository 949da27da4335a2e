// Package config reads, checks and prints a gateway's TOML file. It never touches
// the network. Each error names the file, the line and the key.
package config

import (
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/cluster"
	"github.com/mapgw/mapgw/internal/transport/secure"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// DefaultAdmin is where a gateway serves its status unless told otherwise.
const DefaultAdmin = "127.0.0.1:1505"

// Config is a gateway's effective settings.
type Config struct {
	Name       string
	Listen     Listen
	AdminNames []string // further host names that the admin port answers to
	Multicast  Multicast
	Security   Security
	Cluster    Cluster
	Host       Host
	Limits     Limits
	LogLevel   slog.Level
	Domains    []Domain  // never empty
	Services   []Service // those of one kind lie together

	file  string
	lines map[Key]int
}

// Listen holds TCP addresses. An empty one is turned off.
type Listen struct{ T123, MAP, Admin string }

// Multicast says where a gateway's datagrams go.
type Multicast struct {
	Enabled               bool
	Interface             string         // empty: the one that leads to each peer
	Groups                []netip.Prefix // one pool, or one of each IP version
	IPv6Fallback          bool
	Port, ReportPort, TTL int
	Proxy                 mapnet.Proxy
	SharedGroup           bool
	MinReceivers          int
	Connections           int
}

// fallbackPool serves the gateways that lack IPv4.
var fallbackPool = netip.MustParsePrefix("ff15::/96")

// FallsBack reports whether a pool is added to Groups. The host is then managed and
// examined for one IP version only: IPv4, unless the interface has IPv6 alone.
func (m *Multicast) FallsBack() bool {
	return m.IPv6Fallback && !slices.ContainsFunc(m.Groups, func(pool netip.Prefix) bool { return pool.Addr().Is6() })
}

// Pools returns all the pools, the preferred first.
func (m *Multicast) Pools() []netip.Prefix {
	if m.FallsBack() {
		return append(slices.Clone(m.Groups), fallbackPool)
	}
	return m.Groups
}

// Security says who may take part. Its paths are absolute.
type Security struct {
	KeyFile  string
	Insecure bool
	Allow    []netip.Prefix // nil: loopback and the attached subnets
	// With a certificate, every terminal must use TLS.
	TLSCert, TLSKey string
}

// Cluster says how a gateway finds the others.
type Cluster struct {
	Enabled                bool // the file has the table
	Join                   []string
	Bind, Advertise        netip.Addr // optional
	Port, Priority, Fanout int
}

// Host lists the changes that a gateway may make to its machine.
type Host struct {
	LinkUp, Route           bool
	Join                    []netip.Addr
	Querier                 bool
	QueryInterval           time.Duration
	IGMPVersion, MLDVersion int    // 0: the oldest that the link's routers use
	StateFile               string // empty: in the runtime directory
}

// Limits bound what one peer can take from the gateway.
type Limits struct {
	StallTimeout, HandshakeTimeout, MergeTimeout time.Duration
	PlaceTimeout                                 time.Duration

	Connections, ConnectionsPerAddress int
	Handshakes, HandshakesPerAddress   int
	PendingRequests, ConnectSize       int
	HandshakeMemory, BERNesting        int
	Flows, Groups                      int
	RepairShare                        int // percent
	LogRate                            int // lines a second, for each message; 0: any number
}

// Domain is one [[domain]] table.
type Domain struct {
	Name         string
	Uplink       mcs.Address // the zero value: none
	UserData     string      // raw octets
	Selectors    []string    // raw octets
	TLSCA        string      // with it, a t123:// uplink uses TLS
	Passthrough  bool
	AcceptHigher bool
	RefuseAlone  bool

	// A zero limit is left to negotiation.
	Priorities, MaxPDUSize, MaxHeight int
	MaxUsers, MaxChannels, MaxTokens  int
	MinThroughput                     int
	MinVersion, MaxVersion            int
	FirstID, LastID                   int
}

// HasUplink reports whether the domain calls a higher provider.
func (d *Domain) HasUplink() bool { return d.Uplink != mcs.Address{} }

// Default is the configuration with no file: one domain, on loopback only.
func Default() *Config {
	name, err := os.Hostname()
	if err != nil || name == "" {
		name = "mapgw"
	}
	return &Config{
		Name:   name,
		Listen: Listen{T123: "127.0.0.1:1503", MAP: "127.0.0.1:1504", Admin: DefaultAdmin},
		Multicast: Multicast{
			Enabled:      true,
			Groups:       []netip.Prefix{netip.MustParsePrefix("239.192.0.0/16")},
			IPv6Fallback: true,
			Port:         1504,
			TTL:          1,
			MinReceivers: 1,
			Connections:  4,
		},
		Cluster: Cluster{Port: cluster.DefaultPort, Fanout: cluster.DefaultFanout},
		Host:    Host{QueryInterval: 125 * time.Second},
		Limits: Limits{
			StallTimeout:          10 * time.Second,
			HandshakeTimeout:      10 * time.Second,
			MergeTimeout:          mcs.DefaultMergeTimeout,
			PlaceTimeout:          5 * time.Second,
			Connections:           mcs.DefaultMaxConnections,
			ConnectionsPerAddress: mcs.DefaultMaxConnectionsPerAddress,
			Handshakes:            mcs.DefaultMaxHandshakes,
			HandshakesPerAddress:  mcs.DefaultMaxHandshakesPerAddress,
			PendingRequests:       mcs.DefaultMaxPendingRequests,
			ConnectSize:           mcs.DefaultMaxConnectSize,
			HandshakeMemory:       mcs.DefaultMaxHandshakeMemory,
			BERNesting:            mcs.DefaultMaxNesting,
			Flows:                 1 << 16,
			Groups:                4096,
			RepairShare:           50,
			LogRate:               secure.DefaultLogRate,
		},
		LogLevel: slog.LevelInfo,
		Domains:  []Domain{{Name: "default"}},
	}
}

// openListeners moves the default listeners off loopback once the file has said
// who is welcome from the network.
func (c *Config) openListeners() {
	if !c.has("listen.t123") && (c.Security.decided() || c.Security.Allow != nil) {
		c.Listen.T123 = ":1503"
	}
	if !c.has("listen.map") && c.Security.decided() {
		c.Listen.MAP = ":1504"
	}
}

// keepToChosenPools adds no pool to those of a file that has named its own.
func (c *Config) keepToChosenPools() {
	if c.has("multicast.groups") && !c.has("multicast.ipv6_fallback") {
		c.Multicast.IPv6Fallback = false
	}
}

// decided reports whether the file has said how MAP and gossip are to be protected.
func (s *Security) decided() bool { return s.KeyFile != "" || s.Insecure }

// Peers returns the HOST[:PORT] of each gateway that this one calls over the LAN.
func (c *Config) Peers() []string {
	var peers []string
	for _, d := range c.Domains {
		if d.Uplink.Scheme == "map" {
			peers = append(peers, d.Uplink.HostPort)
		}
	}
	return slices.Concat(peers, c.Cluster.Join)
}

func (c *Config) has(k Key) bool { return c.lines[k] > 0 }
