package main

import (
	"cmp"
	"net"
	"strconv"
	"strings"

	"github.com/mapgw/mapgw/internal/appliance/config"
)

// adminAddress takes the address as listen.admin or a browser has it, or a lone host.
func adminAddress(s string) (string, error) {
	defaultHost, defaultPort, _ := net.SplitHostPort(config.DefaultAdmin)
	hostport := strings.TrimSuffix(strings.TrimPrefix(s, "http://"), "/")
	if !strings.Contains(hostport, ":") || strings.HasSuffix(hostport, "]") {
		hostport += ":" + defaultPort
	}
	host, port, err := net.SplitHostPort(hostport)
	_, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil || strings.Contains(host, "/") {
		return "", usageErrorf("--admin: %q is not HOST:PORT, such as %s", s, config.DefaultAdmin)
	}
	return net.JoinHostPort(cmp.Or(host, defaultHost), port), nil
}
