package config

import (
	"errors"

	"github.com/mapgw/mapgw/mcs"
)

// A table lists the keys under one TOML header, each bound to its field. Reading,
// printing and the test of the manual all work from these lists.
type table struct {
	name     string
	settings []setting
}

type setting struct {
	name  string
	value value
	unset string // what holds when the value prints as nil
}

// ErrNoKeys refuses a key file, wherever one is named.
var ErrNoKeys = errors.New("this version of mapgw has no keys or encryption")

// unavailable holds the keys of features that a reader may expect. To accept and
// ignore one would leave an operator believing in protection that is not there.
var unavailable = map[Key]string{
	"security.key_file": ErrNoKeys.Error() + "; on a network that you trust, set insecure = true instead",
	"cluster":           "this version of mapgw has no cluster; give each [[domain]] an uplink instead",
}

func (c *Config) tables() []table {
	return []table{
		{"", []setting{
			{name: "name", value: scalar(&c.Name, parseName, asIs)},
		}},
		{"listen", []setting{
			{name: "t123", value: scalar(&c.Listen.T123, parseListen, asIs)},
			{name: "map", value: scalar(&c.Listen.MAP, parseListen, asIs)},
			{name: "admin", value: scalar(&c.Listen.Admin, parseListen, asIs)},
		}},
		{"multicast", []setting{
			{name: "enabled", value: boolean(&c.Multicast.Enabled)},
			{"interface", optional(&c.Multicast.Interface, parseInterface, asIs), "the one that leads to each peer"},
			{name: "groups", value: scalar(&c.Multicast.Groups, parsePool, stringOf)},
			{name: "port", value: number(&c.Multicast.Port, parseCount, 1, 65535)},
			{name: "ttl", value: number(&c.Multicast.TTL, parseCount, 1, 255)},
		}},
		{"security", []setting{
			{name: "insecure", value: boolean(&c.Security.Insecure)},
			{"allow", list(&c.Security.Allow, parseSubnet, stringOf), "loopback and the attached subnets"},
		}},
		{"limits", []setting{
			{name: "stall_timeout", value: scalar(&c.Limits.StallTimeout, parseDuration, stringOf)},
			{name: "handshake_timeout", value: scalar(&c.Limits.HandshakeTimeout, parseDuration, stringOf)},
		}},
		{"log", []setting{
			{name: "level", value: scalar(&c.LogLevel, parseLevel, formatLevel)},
		}},
	}
}

func (d *Domain) table() table {
	return table{"domain", append([]setting{
		{name: "name", value: scalar(&d.Name, parseDomainName, asIs)},
		{"uplink", optional(&d.Uplink, mcs.ParseAddress, stringOf), "none, so this gateway is the top provider"},
		{name: "user_data", value: optional(&d.UserData, parseOctets, formatOctets)},
		{name: "selectors", value: list(&d.Selectors, parseSelector, formatOctets)},
		{name: "passthrough", value: boolean(&d.Passthrough)},
		{name: "accept_higher", value: boolean(&d.AcceptHigher)},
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
		{name: "min_throughput", value: number(&d.MinThroughput, parseRate, 0, 1<<31-1)},
		{name: "min_version", value: number(&d.MinVersion, parseCount, 1, 3)},
		{name: "max_version", value: number(&d.MaxVersion, parseCount, 1, 3)},
		{name: "first_id", value: number(&d.FirstID, parseCount, 1001, 65535)},
		{name: "last_id", value: number(&d.LastID, parseCount, 1001, 65535)},
	}
}
