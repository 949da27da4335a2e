package mcs

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// defaultPorts has each scheme's TCP port.
var defaultPorts = map[string]string{"t123": "1503", "map": "1504"}

// An Address says how and where to reach a domain.
type Address struct {
	Scheme   string // "t123" or "map"
	HostPort string
	Domain   string // a selector, possibly empty
}

// ParseAddress parses t123://HOST[:PORT][/DOMAIN] or map://HOST[:PORT][/DOMAIN].
// The ports default to 1503 and 1504. An IPv6 host goes in brackets, and DOMAIN
// may use %XX escapes.
func ParseAddress(s string) (Address, error) {
	a, err := parseAddress(s)
	if err != nil {
		return Address{}, fmt.Errorf("address %q: %w", s, err)
	}
	return a, nil
}

func parseAddress(s string) (a Address, err error) {
	scheme, rest, found := strings.Cut(s, "://")
	a.Scheme = strings.ToLower(scheme)
	defaultPort := defaultPorts[a.Scheme]
	if !found || defaultPort == "" {
		return a, errors.New("want t123://HOST[:PORT][/DOMAIN] or map://HOST[:PORT][/DOMAIN]")
	}
	authority, path, _ := strings.Cut(rest, "/")
	a.Domain, err = url.PathUnescape(path)
	if err != nil {
		return a, err
	}
	if strings.Count(authority, ":") > 1 && !strings.HasPrefix(authority, "[") {
		return a, errors.New("an IPv6 host goes in brackets")
	}
	if !strings.Contains(authority, ":") || strings.HasSuffix(authority, "]") {
		authority += ":"
	}
	host, port, err := net.SplitHostPort(authority)
	if err != nil {
		return a, errors.New("want HOST, HOST:PORT or [IPV6]:PORT after the scheme")
	}
	if strings.HasPrefix(authority, "[") {
		host = strings.Replace(host, "%25", "%", 1) // a zone, as URLs write it
		if _, err := netip.ParseAddr(host); err != nil {
			return a, fmt.Errorf("%q is not an IP address", host)
		}
	} else if host == "" {
		return a, errors.New("the host is missing")
	} else if strings.ContainsAny(host, "@?#% \t\r\n") {
		return a, fmt.Errorf("%q is not a host name", host)
	}
	port = cmp.Or(port, defaultPort)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return a, fmt.Errorf("port %q is not a number from 1 to 65535", port)
	}
	a.HostPort = net.JoinHostPort(host, port)
	return a, nil
}

// String returns the address in the form that [ParseAddress] reads.
func (a Address) String() string {
	s := a.Scheme + "://" + strings.Replace(a.HostPort, "%", "%25", 1)
	if a.Domain != "" {
		s += "/" + url.PathEscape(a.Domain)
	}
	return s
}

// resolve takes HOST:PORT or a URL, and returns HOST:PORT with the selector to call there.
// A URL must agree with the transport and the selector that come with it.
func resolve(address string, t Transport, selector string) (hostport, called string, err error) {
	if !strings.Contains(address, "://") {
		return address, selector, nil
	}
	a, err := ParseAddress(address)
	if err != nil {
		return "", "", err
	}
	if _, err := transportFor(a, t); err != nil {
		return "", "", err
	}
	bothName := a.Domain != "" && selector != ""
	if bothName && a.Domain != selector {
		return "", "", fmt.Errorf("address %q names a domain other than the selector, %q", address, selector)
	}
	return a.HostPort, cmp.Or(selector, a.Domain), nil
}
