// Package probe describes who hears whom by multicast. The Probe method of a node of
// package mapnet measures it.
package probe

import (
	"errors"
	"net/netip"
)

// ErrBusy is the error of a probe while too many others run, or have just run.
var ErrBusy = errors.New("too many probes are running; try again in a few seconds")

// A Result is what a probe found. Its text comes from peers, with anything
// unprintable replaced.
type Result struct {
	// Group is the temporary group.
	Group netip.AddrPort `json:"group"`
	// Stations are sorted by name.
	Stations []Station `json:"stations"`
	// Paths has one entry for each ordered pair of stations that reported.
	Paths []Path `json:"paths"`
	// Silent counts the connections from which no node answered. Such a node
	// is stopped, cut off, or busy with other probes.
	Silent int `json:"silent"`
}

// A Station is one interface of one node.
type Station struct {
	// Name is unique in the result: the node's name, followed if need be by
	// the interface and a number.
	Name      string     `json:"name"`
	Node      string     `json:"node"`
	Interface string     `json:"interface"`
	Address   netip.Addr `json:"address"`
	// MaxSize is the largest UDP payload that it sent.
	MaxSize int `json:"max_size"`
	// Error says why it could not take part, or not in full.
	Error string `json:"error,omitempty"`
}

// A Path is the way of one station's multicast to another.
type Path struct {
	From    string  `json:"from"`
	To      string  `json:"to"`
	Verdict Verdict `json:"verdict"`
	// Sent and Received count the datagrams of up to Size octets, or all if
	// none arrived. Loss, from 0 to 1, is the share of them that was lost.
	Sent     int     `json:"sent"`
	Received int     `json:"received"`
	Loss     float64 `json:"loss"`
	// Size is the largest UDP payload that arrived, among the few that were tried.
	Size int `json:"size"`
	// RoundTrip is the shortest time there by multicast and back by unicast,
	// in milliseconds; 0 if no answer came.
	RoundTrip float64 `json:"rtt_ms"`
}

// A Verdict sums up a path.
type Verdict string

// The verdicts.
const (
	// Good means that every datagram arrived that fits both interfaces.
	Good Verdict = "ok"
	// Lossy means that some did not.
	Lossy Verdict = "lossy"
	// Narrow means that none of some size arrived, although it fits both interfaces.
	Narrow Verdict = "narrow"
	// Dead means that nothing arrived.
	Dead Verdict = "dead"
	// Apart means that nothing arrived and nothing should: a station is on
	// loopback, or they are in different subnets and the sender's TTL is 1.
	Apart Verdict = "apart"
)
