// Package labtest holds the end-to-end tests: real mapgw processes on the
// lab's LAN, driven only through their commands, configuration and ports.
//
// The tests build the program once. To test another build, such as one with
// the race detector, name it in MAPGW_BINARY. They log how long fallback and
// recovery take but set no limit on it, since a loaded machine would break any;
// BenchmarkFailover reports those times.
package labtest
