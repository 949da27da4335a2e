package mcs

import (
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A ChannelID names a channel. Those from 1 to 1000 are static: they always
// exist, and anyone may join them. The rest are handed out as user ids, private
// channels and assigned channels.
type ChannelID uint16

// A UserID names a user within its domain.
type UserID uint16

// Channel returns the channel that reaches this user alone.
func (u UserID) Channel() ChannelID { return ChannelID(u) }

// A TokenID names a token. Any value but 0 may be used without preparation.
type TokenID uint16

// A Priority orders data. A blocked priority never delays a higher one, as far
// as the domain implements them: see [Parameters].
type Priority uint8

// The priorities, from the most urgent.
const (
	Top Priority = iota
	High
	Medium
	Low
)

// String returns "top", "high", "medium" or "low".
func (p Priority) String() string { return mcspdu.Priority(p).String() }

// ParsePriority is the inverse of [Priority.String].
func ParsePriority(s string) (Priority, error) {
	for p := Top; p <= Low; p++ {
		if s == p.String() {
			return p, nil
		}
	}
	return 0, fmt.Errorf("no priority %q (have top, high, medium, low)", s)
}

// A TokenStatus is a token's state as one user sees it.
type TokenStatus uint8

// The states of a token.
const (
	TokenNotInUse TokenStatus = iota
	TokenSelfGrabbed
	TokenOtherGrabbed
	TokenSelfInhibited
	TokenOtherInhibited
	TokenSelfRecipient
	TokenSelfGiving
	TokenOtherGiving
)

// String returns T.125's name for the status.
func (s TokenStatus) String() string { return mcspdu.TokenStatus(s).String() }

// Parameters are the limits that all providers of a domain share. The first
// connection or user fixes them until the domain is empty again.
type Parameters struct {
	MaxChannels int `json:"max_channels"` // in use at once, user ids included
	MaxUsers    int `json:"max_users"`
	MaxTokens   int `json:"max_tokens"`
	// Priorities is how many are kept apart, from 1 to 4. The lowest of them
	// carries those below it too.
	Priorities int `json:"priorities"`
	// MinThroughput is the rate, in octets a second, below which a receiver
	// that holds others back is dropped.
	MinThroughput int `json:"min_throughput"`
	MaxHeight     int `json:"max_height"`
	MaxPDUSize    int `json:"max_pdu_size"` // longer messages travel in segments
	Version       int `json:"version"`      // of the protocol, from 1 to 3
}

func (p Parameters) pdu() mcspdu.DomainParameters {
	return mcspdu.DomainParameters{
		MaxChannelIDs: p.MaxChannels, MaxUserIDs: p.MaxUsers, MaxTokenIDs: p.MaxTokens,
		NumPriorities: p.Priorities, MinThroughput: p.MinThroughput, MaxHeight: p.MaxHeight,
		MaxMCSPDUSize: p.MaxPDUSize, ProtocolVersion: p.Version,
	}
}

func parametersOf(p mcspdu.DomainParameters) Parameters {
	return Parameters{
		MaxChannels: p.MaxChannelIDs, MaxUsers: p.MaxUserIDs, MaxTokens: p.MaxTokenIDs,
		Priorities: p.NumPriorities, MinThroughput: p.MinThroughput, MaxHeight: p.MaxHeight,
		MaxPDUSize: p.MaxMCSPDUSize, Version: p.ProtocolVersion,
	}
}
