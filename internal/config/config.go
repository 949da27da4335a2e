// Package config reads, checks and prints a gateway's TOML file. It never touches
// the network. Each error names the file, the line and the key.
package config

import (
	"log/slog"
	"net/netip"
	"os"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

// DefaultAdmin is where a gateway serves its status unless told otherwise.
const DefaultAdmin = "127.0.0.1:1505"

// Config is a gateway's effective settings.
type Config struct {
	Name      string
	Listen    Listen
	Multicast Multicast
	Security  Security
	Limits    Limits
	LogLevel  slog.Level
	Domains   []Domain // never empty

	file  string
	lines map[Key]int
}

// Listen holds TCP addresses. An empty one is turned off.
type Listen struct{ T123, MAP, Admin string }

// Multicast says where a gateway's datagrams go.
type Multicast struct {
	Enabled   bool
	Interface string // empty: the one that leads to each peer
	Groups    netip.Prefix
	Port, TTL int
}

// Security says who may take part.
type Security struct {
	Insecure bool
	Allow    []netip.Prefix // nil: loopback and the attached subnets
}

// Limits bound how long a peer can hold the gateway up.
type Limits struct{ StallTimeout, HandshakeTimeout time.Duration }

// Domain is one [[domain]] table.
type Domain struct {
	Name         string
	Uplink       mcs.Address // the zero value: none
	UserData     string      // raw octets
	Selectors    []string    // raw octets
	Passthrough  bool
	AcceptHigher bool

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
			Enabled: true,
			Groups:  netip.MustParsePrefix("239.192.0.0/16"),
			Port:    1504,
			TTL:     1,
		},
		Limits:   Limits{StallTimeout: 10 * time.Second, HandshakeTimeout: 10 * time.Second},
		LogLevel: slog.LevelInfo,
		Domains:  []Domain{{Name: "default"}},
	}
}

// openListeners moves the default listeners off loopback once the file has said
// who is welcome from the network.
func (c *Config) openListeners() {
	if !c.has("listen.t123") && (c.Security.Insecure || c.Security.Allow != nil) {
		c.Listen.T123 = ":1503"
	}
	if !c.has("listen.map") && c.Security.Insecure {
		c.Listen.MAP = ":1504"
	}
}

func (c *Config) has(k Key) bool { return c.lines[k] > 0 }
