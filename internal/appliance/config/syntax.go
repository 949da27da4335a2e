package config

import (
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mapgw/mapgw/multicast"
)

func printable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

func parseName(s string) (string, error) {
	if s == "" || !printable(s) || s != strings.TrimSpace(s) {
		return "", fmt.Errorf("%q is not a name (want printable text with no space at either end)", s)
	}
	return s, nil
}

func parseDomainName(s string) (string, error) {
	if strings.HasPrefix(s, hexPrefix) {
		return "", fmt.Errorf("a name is text; put %q in selectors", s)
	}
	return parseName(s)
}

func parseInterface(s string) (string, error) {
	if _, err := netip.ParseAddr(s); err == nil || !printable(s) || strings.ContainsAny(s, " /") {
		return "", fmt.Errorf(`%q is not an interface's name (want one such as "eth0")`, s)
	}
	return s, nil
}

func parseListen(s string) (string, error) {
	if s == "" {
		return "", nil
	}
	host, port, err := net.SplitHostPort(s)
	if err != nil || !printable(host) || strings.ContainsAny(host, " /") {
		return "", fmt.Errorf(`%q is not HOST:PORT (write it like ":1503", "192.0.2.1:1503" or "[::1]:1503"; "" turns it off)`, s)
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", fmt.Errorf("%q is not a port (want 0 to 65535)", port)
	}
	return s, nil
}

// ParseSubnet takes a lone address as a subnet of one.
// ParseSubnet reads a subnet, or an address that stands for itself alone.
func ParseSubnet(s string) (netip.Prefix, error) {
	if a, err := netip.ParseAddr(s); err == nil {
		a = a.Unmap()
		return netip.PrefixFrom(a, a.BitLen()), nil
	}
	p, err := netip.ParsePrefix(s)
	if err != nil || p.Addr().Is4In6() {
		return p, fmt.Errorf(`%q is not a subnet (write it like "192.0.2.0/24" or "2001:db8::/32")`, s)
	}
	return p.Masked(), nil
}

func parsePool(s string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(s)
	if err != nil {
		return p, fmt.Errorf(`%q is not a prefix (write it like "239.192.0.0/16" or "ff15::/96")`, s)
	}
	return p.Masked(), multicast.CheckPool(p.Masked())
}

func parseUnicast(s string) (netip.Addr, error) {
	a, err := netip.ParseAddr(s)
	a = a.Unmap()
	if err != nil || a.IsMulticast() || a.IsUnspecified() || a.Zone() != "" {
		return a, fmt.Errorf(`%q is not one host's address (write it like "192.0.2.1" or "2001:db8::1", with no port)`, s)
	}
	return a, nil
}

func parseGroup(s string) (netip.Addr, error) {
	a, err := netip.ParseAddr(s)
	a = a.Unmap()
	if err != nil || !a.IsMulticast() || a.Zone() != "" {
		return a, fmt.Errorf(`%q is not a group's address (write it like "239.192.0.1" or "ff15::1")`, s)
	}
	return a, nil
}

func parseHostName(s string) (string, error) {
	if s == "" || !printable(s) || strings.ContainsAny(s, " /,;:*") {
		return "", fmt.Errorf(`%q is not a host's name (write each like "gw1.example.net", with no port or wildcard)`, s)
	}
	return s, nil
}

// parsePeer reads HOST[:PORT].
func parsePeer(s string) (string, error) {
	host, port := splitPeer(s)
	_, notAddress := netip.ParseAddr(host)
	badName := notAddress != nil && strings.ContainsAny(host, " ,;:[]")
	if host == "" || !printable(host) || strings.Contains(s, "/") || badName {
		return "", fmt.Errorf(`%q is not HOST or HOST:PORT (write each like "gw2.example.net", "192.0.2.3" or "[2001:db8::3]:1506")`, s)
	}
	if port == "" {
		return host, nil
	}
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return "", fmt.Errorf("%q is not a port (want 1 to 65535)", port)
	}
	return s, nil
}

func splitPeer(s string) (host, port string) {
	if host, port, err := net.SplitHostPort(s); err == nil {
		return host, port
	}
	if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
		return s[1 : len(s)-1], ""
	}
	return s, ""
}

// parsePath reads a relative path from the file's own directory, so that it means
// the same to check in a shell as to serve under a service manager.
func (c *Config) parsePath(s string) (string, error) {
	if !printable(s) || strings.HasPrefix(s, "~") || strings.HasPrefix(s, "$") {
		return "", fmt.Errorf("%q is not a path (no shell expands it; write it in full, or relative to this file)", s)
	}
	if !filepath.IsAbs(s) {
		s = filepath.Join(filepath.Dir(c.file), s)
	}
	return filepath.Abs(s)
}

func anyCase[T any](parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (T, error) { return parse(strings.ToLower(s)) }
}

func parseGroupPolicy(s string) (shared bool, err error) {
	if s != "channel" && s != "domain" {
		err = fmt.Errorf(`%q is not "channel" or "domain"`, s)
	}
	return s == "domain", err
}

func formatGroupPolicy(shared bool) string {
	if shared {
		return "domain"
	}
	return "channel"
}

const hexPrefix = "hex:"

func parseOctets(s string) (string, error) {
	digits, ok := strings.CutPrefix(s, hexPrefix)
	if !ok {
		return s, nil
	}
	b, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	if err != nil {
		return "", fmt.Errorf(`%q is not pairs of hex digits (write it like "hex:0005")`, s)
	}
	return string(b), nil
}

func formatOctets(s string) string {
	if printable(s) && !strings.HasPrefix(s, hexPrefix) {
		return s
	}
	return hexPrefix + hex.EncodeToString([]byte(s))
}

func parseSelector(s string) (string, error) {
	octets, err := parseOctets(s)
	if err == nil && octets == "" {
		err = errors.New("the empty selector always means the first domain; leave it out")
	}
	return octets, err
}

func parseLevel(s string) (slog.Level, error) {
	switch strings.ToLower(s) {
	case "debug":
		return slog.LevelDebug, nil
	case "info":
		return slog.LevelInfo, nil
	case "warn", "warning":
		return slog.LevelWarn, nil
	case "error":
		return slog.LevelError, nil
	}
	return 0, fmt.Errorf("%q is not a level (want debug, info, warn or error)", s)
}

func formatLevel(l slog.Level) string { return strings.ToLower(l.String()) }
