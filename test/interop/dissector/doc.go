// Package dissector tests the packaged Wireshark dissector with tshark. Its tests have the
// build tag interop, and `make interop` runs them.
package dissector
