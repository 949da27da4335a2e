package main

import (
	"net"
	"strings"

	"github.com/mapgw/mapgw/mcs"
)

const defaultGateway = "t123://127.0.0.1"

// A gatewayList is the value of --connect: the text of each time that it was given.
type gatewayList []string

func (l *gatewayList) Type() string { return "string" }

func (l *gatewayList) String() string {
	if len(*l) == 0 {
		return defaultGateway
	}
	return strings.Join(*l, ",")
}

func (l *gatewayList) Set(text string) error {
	*l = append(*l, text)
	return nil
}

func (l *gatewayList) addresses() ([]mcs.Address, error) {
	values := *l
	if len(values) == 0 {
		values = gatewayList{defaultGateway}
	}
	var addresses []mcs.Address
	for _, value := range values {
		for _, text := range splitGateways(value) {
			address, err := mcs.ParseAddress(withScheme(strings.TrimSpace(text)))
			if err != nil {
				return nil, usageErrorf("--connect: %w", err)
			}
			addresses = append(addresses, address)
		}
	}
	return addresses, nil
}

// splitGateways cuts a list at its commas. A domain's name may hold one too, so what follows
// a URL with a domain begins an address only if it has a scheme, a port or a domain of its own.
func splitGateways(list string) []string {
	var texts []string
	inDomain := false
	for part := range strings.SplitSeq(list, ",") {
		if inDomain && !strings.ContainsAny(part, ":/") {
			texts[len(texts)-1] += "," + part
			continue
		}
		texts = append(texts, part)
		_, afterScheme, _ := strings.Cut(part, "://")
		_, domain, _ := strings.Cut(afterScheme, "/")
		inDomain = domain != ""
	}
	return texts
}

func withScheme(text string) string {
	if strings.Contains(text, "://") {
		return text
	}
	if isIPv6 := strings.Contains(text, ":") && net.ParseIP(text) != nil; isIPv6 {
		text = "[" + text + "]"
	}
	return "t123://" + text
}
