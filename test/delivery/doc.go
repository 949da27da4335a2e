// Package delivery holds the end-to-end tests: real mapgw processes on the
// lab's LAN, driven only through their commands, configuration and ports.
//
// The harness is package rig. The tests log how long fallback and recovery
// take but set no limit on it, since a loaded machine would break any;
// BenchmarkFailover reports those times.
package delivery
