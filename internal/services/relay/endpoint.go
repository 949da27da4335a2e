package relay

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// An Endpoint is where datagrams come from or go to. The zero value is none.
type Endpoint struct {
	scheme string // udp, rtp or http
	host   string // empty for every address of this host
	port   uint16
	// These are for a group.
	iface string
	ttl   int
}

// ParseSource reads udp://ADDR:PORT or rtp://ADDR:PORT. A group may add ?interface=NAME.
func ParseSource(s string) (Endpoint, error) {
	e, err := parseEndpoint(s)
	switch {
	case err != nil:
	case e.scheme == "http":
		err = errors.New("a source is udp:// or rtp://")
	case e.ttl != 0:
		err = errors.New("ttl is for a destination")
	}
	if err != nil {
		return Endpoint{}, fmt.Errorf("%q: %w", s, err)
	}
	return e, nil
}

// ParseDestination reads udp://ADDR:PORT, rtp://ADDR:PORT or http://ADDR:PORT. A group may
// add ?interface=NAME&ttl=N.
func ParseDestination(s string) (Endpoint, error) {
	e, err := parseEndpoint(s)
	if err == nil && e.scheme != "http" && (e.host == "" || e.port == 0) {
		err = errors.New("a destination needs an address and a port, such as udp://127.0.0.1:5004")
	}
	if err != nil {
		return Endpoint{}, fmt.Errorf("%q: %w", s, err)
	}
	return e, nil
}

func parseEndpoint(s string) (Endpoint, error) {
	u, err := url.Parse(s)
	if err != nil || (u.Scheme != "udp" && u.Scheme != "rtp" && u.Scheme != "http") {
		return Endpoint{}, errors.New("want udp://, rtp:// or http://, and then ADDR:PORT")
	}
	port, err := strconv.ParseUint(u.Port(), 10, 16)
	if err != nil {
		return Endpoint{}, errors.New("it needs a port up to 65535, as in udp://127.0.0.1:5004")
	}
	// VLC writes an @ before an address that it listens at.
	if strings.Trim(u.Path, "/") != "" || u.Fragment != "" || u.User.String() != "" {
		return Endpoint{}, errors.New("it takes no path or user")
	}
	e := Endpoint{scheme: u.Scheme, host: u.Hostname(), port: uint16(port)}
	if strings.Count(u.Host, ":") > 1 && (!strings.HasPrefix(u.Host, "[") || !e.addr().IsValid()) {
		return Endpoint{}, errors.New("an IPv6 address goes in brackets, as in udp://[::1]:5004")
	}
	if e.scheme == "http" && e.isGroup() {
		return Endpoint{}, errors.New("HTTP cannot use a group")
	}
	return e, e.readQuery(u.RawQuery)
}

func (e *Endpoint) readQuery(raw string) error {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return err
	}
	if len(query) > 0 && !e.isGroup() {
		return errors.New("only a group takes options")
	}
	e.iface = query.Get("interface")
	if query.Has("ttl") {
		e.ttl, err = strconv.Atoi(query.Get("ttl"))
		if err != nil || e.ttl < 1 || e.ttl > 255 {
			return errors.New("ttl is from 1 to 255")
		}
	}
	query.Del("interface")
	query.Del("ttl")
	if len(query) > 0 {
		return errors.New("the only options are interface and ttl")
	}
	return nil
}

// String returns what parses as e again.
func (e Endpoint) String() string {
	query := url.Values{}
	if e.iface != "" {
		query.Set("interface", e.iface)
	}
	if e.ttl != 0 {
		query.Set("ttl", strconv.Itoa(e.ttl))
	}
	return (&url.URL{Scheme: e.scheme, Host: e.HostPort(), RawQuery: query.Encode()}).String()
}

// IsZero reports whether e is none.
func (e Endpoint) IsZero() bool { return e == Endpoint{} }

// IsHTTP reports whether e is a TCP listener.
func (e Endpoint) IsHTTP() bool { return e.scheme == "http" }

// HostPort returns the address as package net takes it.
func (e Endpoint) HostPort() string { return net.JoinHostPort(e.host, strconv.Itoa(int(e.port))) }

// addr is invalid for a name, and for no host.
func (e Endpoint) addr() netip.Addr {
	if strings.EqualFold(e.host, "localhost") {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	a, _ := netip.ParseAddr(e.host)
	return a.Unmap()
}

func (e Endpoint) isGroup() bool { return e.addr().IsMulticast() }

// Feeds reports whether the addresses alone show that what is sent to e arrives at a source
// on the same host.
func (e Endpoint) Feeds(source Endpoint) bool {
	if e.IsHTTP() || source.IsZero() || e.port != source.port {
		return false
	}
	to, at := e.addr(), source.addr()
	if e.isGroup() {
		return to == at && (e.iface == source.iface || e.iface == "" || source.iface == "")
	}
	same := strings.EqualFold(e.host, source.host) || (to.IsValid() && to == at)
	everywhere := source.host == "" || at.IsUnspecified()
	return same || (everywhere && to.IsLoopback()) || (to.IsUnspecified() && at.IsLoopback())
}
