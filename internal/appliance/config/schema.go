package config

import (
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// A table lists the keys under one TOML header, each bound to its field. Reading,
// printing, reloading and the test of the manual all work from these lists.
type table struct {
	name     string
	settings []setting
	present  *bool // if set, the table turns a feature on by being in the file
	repeats  bool  // its header has double brackets
}

type setting struct {
	name  string
	value value
	unset string // what holds when the value prints as nil
	live  bool   // a running gateway can take a new value
}

func (c *Config) tables() []table {
	return []table{
		{settings: []setting{
			{name: "name", value: scalar(&c.Name, parseName, asIs)},
		}},
		{name: "listen", settings: []setting{
			{name: "t123", value: scalar(&c.Listen.T123, parseListen, asIs)},
			{name: "map", value: scalar(&c.Listen.MAP, parseListen, asIs)},
			{name: "admin", value: scalar(&c.Listen.Admin, parseListen, asIs)},
			{name: "admin_names", value: list(&c.AdminNames, parseHostName, asIs), live: true},
		}},
		c.Multicast.table(),
		{name: "security", settings: []setting{
			{name: "key_file", value: optional(&c.Security.KeyFile, c.parsePath, asIs), live: true},
			{name: "insecure", value: boolean(&c.Security.Insecure)},
			{name: "allow", value: list(&c.Security.Allow, ParseSubnet, stringOf), unset: "loopback and the attached subnets", live: true},
			{name: "tls_cert", value: optional(&c.Security.TLSCert, c.parsePath, asIs), live: true},
			{name: "tls_key", value: optional(&c.Security.TLSKey, c.parsePath, asIs), live: true},
		}},
		{name: "cluster", present: &c.Cluster.Enabled, settings: []setting{
			{name: "join", value: list(&c.Cluster.Join, parsePeer, asIs), unset: "no one, so it waits to be called", live: true},
			{name: "bind", value: optional(&c.Cluster.Bind, parseUnicast, stringOf), unset: "the multicast interface's address"},
			{name: "port", value: integer(&c.Cluster.Port, parseCount, 0, 65535)},
			{name: "advertise", value: optional(&c.Cluster.Advertise, parseUnicast, stringOf), unset: "the bound address"},
			{name: "priority", value: integer(&c.Cluster.Priority, parseCount, -1e6, 1e6)},
			{name: "fanout", value: integer(&c.Cluster.Fanout, parseCount, 2, 1000)},
		}},
		{name: "host", settings: []setting{
			{name: "link_up", value: boolean(&c.Host.LinkUp)},
			{name: "route", value: boolean(&c.Host.Route)},
			{name: "join", value: list(&c.Host.Join, parseGroup, stringOf)},
			{name: "querier", value: boolean(&c.Host.Querier)},
			{name: "query_interval", value: scalar(&c.Host.QueryInterval, parseQueryInterval, stringOf)},
			{name: "igmp_version", value: integer(&c.Host.IGMPVersion, parseCount, 0, 3)},
			{name: "mld_version", value: integer(&c.Host.MLDVersion, parseCount, 0, 2)},
			{name: "state_file", value: optional(&c.Host.StateFile, c.parsePath, asIs), unset: "host.json in the runtime directory"},
		}},
		c.Limits.table(),
		{name: "log", settings: []setting{
			{name: "level", value: scalar(&c.LogLevel, parseLevel, formatLevel), live: true},
		}},
	}
}

func (m *Multicast) table() table {
	return table{name: "multicast", settings: []setting{
		{name: "enabled", value: boolean(&m.Enabled)},
		{name: "interface", value: optional(&m.Interface, parseInterface, asIs), unset: "the one that leads to each peer"},
		{name: "groups", value: oneOrMore(&m.Groups, parsePool, stringOf)},
		{name: "ipv6_fallback", value: boolean(&m.IPv6Fallback)},
		{name: "port", value: integer(&m.Port, parseCount, 1, 65535)},
		{name: "report_port", value: integer(&m.ReportPort, parseCount, 0, 65535)},
		{name: "ttl", value: integer(&m.TTL, parseCount, 1, 255)},
		{name: "proxy", value: scalar(&m.Proxy, anyCase(mapnet.ParseProxy), stringOf)},
		{name: "group_policy", value: scalar(&m.SharedGroup, anyCase(parseGroupPolicy), formatGroupPolicy)},
		{name: "min_receivers", value: integer(&m.MinReceivers, parseCount, 1, 65535)},
		{name: "connections", value: integer(&m.Connections, parseCount, 1, 4)},
	}}
}

func (l *Limits) table() table {
	return table{name: "limits", settings: []setting{
		{name: "stall_timeout", value: scalar(&l.StallTimeout, parseDuration, stringOf)},
		{name: "handshake_timeout", value: scalar(&l.HandshakeTimeout, parseDuration, stringOf)},
		{name: "merge_timeout", value: scalar(&l.MergeTimeout, parseDuration, stringOf)},
		{name: "place_timeout", value: scalar(&l.PlaceTimeout, parsePlaceTimeout, stringOf)},
		{name: "connections", value: integer(&l.Connections, parseCount, 1, 1<<20), live: true},
		{name: "connections_per_address", value: integer(&l.ConnectionsPerAddress, parseCount, 1, 1<<20), live: true},
		{name: "handshakes", value: integer(&l.Handshakes, parseCount, 1, 1<<20), live: true},
		{name: "handshakes_per_address", value: integer(&l.HandshakesPerAddress, parseCount, 1, 1<<20), live: true},
		{name: "pending_requests", value: integer(&l.PendingRequests, parseCount, 1, 1<<20)},
		{name: "connect_size", value: integer(&l.ConnectSize, ParseSize, 1<<10, 1<<20)},
		{name: "handshake_memory", value: integer(&l.HandshakeMemory, ParseSize, 2<<20, 1<<30)},
		{name: "ber_nesting", value: integer(&l.BERNesting, parseCount, 8, 256)},
		{name: "flows", value: integer(&l.Flows, parseCount, 16, 1<<24)},
		{name: "groups", value: integer(&l.Groups, parseCount, 1, 65535)},
		{name: "repair_share", value: integer(&l.RepairShare, parsePercent, 1, 100)},
		{name: "log_rate", value: integer(&l.LogRate, parseCount, 0, 1<<20), live: true},
	}}
}

func (c *Config) domainTable(d *Domain) table {
	return table{name: "domain", repeats: true, settings: append([]setting{
		{name: "name", value: scalar(&d.Name, parseDomainName, asIs)},
		{name: "uplink", value: optional(&d.Uplink, mcs.ParseAddress, stringOf), unset: "none, so the cluster places this gateway, or it is the top", live: true},
		{name: "user_data", value: optional(&d.UserData, parseOctets, formatOctets), live: true},
		{name: "tls_ca", value: optional(&d.TLSCA, c.parsePath, asIs), live: true},
		{name: "selectors", value: list(&d.Selectors, parseSelector, formatOctets)},
		{name: "passthrough", value: boolean(&d.Passthrough)},
		{name: "accept_higher", value: boolean(&d.AcceptHigher)},
		{name: "refuse_alone", value: boolean(&d.RefuseAlone)},
	}, d.limits()...)}
}

func (d *Domain) limits() []setting {
	return []setting{
		{name: "priorities", value: number(&d.Priorities, parseCount, 1, 4)},
		{name: "max_pdu_size", value: number(&d.MaxPDUSize, ParseSize, 1056, 65535)},
		{name: "max_height", value: number(&d.MaxHeight, parseCount, 1, 1000)},
		{name: "max_users", value: number(&d.MaxUsers, parseCount, 1, 64535)},
		{name: "max_channels", value: number(&d.MaxChannels, parseCount, 1, 65535)},
		{name: "max_tokens", value: number(&d.MaxTokens, parseCount, 1, 65535)},
		{name: "min_throughput", value: number(&d.MinThroughput, ParseRate, 0, 1<<31-1)},
		{name: "min_version", value: number(&d.MinVersion, parseCount, 1, 3)},
		{name: "max_version", value: number(&d.MaxVersion, parseCount, 1, 3)},
		{name: "first_id", value: number(&d.FirstID, parseCount, 1001, 65535)},
		{name: "last_id", value: number(&d.LastID, parseCount, 1001, 65535)},
	}
}
