// Package host tests how the real program lives on its host: links that come
// and go, snooping switches, the changes that it makes and undoes, and systemd.
//
// The build tag system adds the tests of the packages, the unit and the firewall
// rules. They need root and Debian's tools; `make test-system` runs them.
package host
