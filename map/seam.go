package mapnet

import (
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/map/internal/island"
)

// The engine calls MAP through these, and through nothing else.
var (
	_ engine.Stack          = (*Node)(nil)
	_ engine.Transport      = (*transport)(nil)
	_ engine.Multicaster    = (*transport)(nil)
	_ engine.TC             = (*virtualTC)(nil)
	_ engine.HalfCloser     = (*virtualSocket)(nil)
	_ engine.LateIslandConn = (*islandConn)(nil)
	_ engine.Layer          = (*layer)(nil)
)

// An island reaches sockets through these.
var (
	_ island.Conn    = (*islandConn)(nil)
	_ island.Network = (*islandNetwork)(nil)
)
