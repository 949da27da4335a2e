// Package interop tests mapgw against T.125 programs written elsewhere: rdesktop,
// xfreerdp, xrdp and tshark; and its alert rules with promtool. Its tests have the build tag interop, and
// `make interop` runs them.
package interop
