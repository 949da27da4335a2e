package doctor

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/netcfg"
)

// A port is one that the gateway binds.
type port struct {
	key    string // the setting that moves it
	udp    bool
	addr   netip.Addr // unspecified for all
	number uint16
	shared bool // with other gateways on the host
}

func (p port) protocol() string {
	if p.udp {
		return "udp"
	}
	return "tcp"
}

func (p port) String() string { return fmt.Sprintf("%s %d", strings.ToUpper(p.protocol()), p.number) }

// ports leaves out those that the kernel picks.
func (e *exam) ports() []port {
	c := e.cfg
	all := netip.IPv4Unspecified()
	var ports []port
	add := func(p port) {
		if p.number != 0 {
			ports = append(ports, p)
		}
	}
	for _, l := range [][2]string{{"t123", c.Listen.T123}, {"map", c.Listen.MAP}, {"admin", c.Listen.Admin}} {
		host, service, _ := net.SplitHostPort(l[1])
		number, _ := strconv.ParseUint(service, 10, 16)
		addr, err := netip.ParseAddr(strings.Replace(host, "localhost", "127.0.0.1", 1))
		assumedOnLAN := e.File == "" && l[0] != "admin"
		if err != nil || assumedOnLAN {
			addr = all
		}
		add(port{key: "listen." + l[0], addr: addr, number: uint16(number)})
	}
	if c.Multicast.Enabled {
		add(port{key: "multicast.port", udp: true, addr: all, number: uint16(c.Multicast.Port), shared: true})
		add(port{key: "multicast.report_port", udp: true, addr: all, number: uint16(c.Multicast.ReportPort)})
	}
	if c.Cluster.Enabled {
		addr := all
		if c.Cluster.Bind.IsValid() {
			addr = c.Cluster.Bind
		}
		add(port{key: "cluster.port", addr: addr, number: uint16(c.Cluster.Port)})
		add(port{key: "cluster.port", udp: true, addr: addr, number: uint16(c.Cluster.Port)})
	}
	return ports
}

func (e *exam) checkPorts() {
	if e.status != nil || e.stuck {
		return // the gateway holds them, and reports any that it could not get
	}
	var free []string
	for _, p := range e.ports() {
		holder := fmt.Sprintf("ss -ln%cp 'sport = :%d'", p.protocol()[0], p.number)
		switch err := p.try(); {
		case err == nil:
			free = append(free, p.String())
		case errors.Is(err, unix.EADDRINUSE) && e.cfg.Listen.Admin == "":
			e.add("port", netcfg.Warning, fmt.Sprintf("%s (%s) is in use", p, p.key), "that may be this gateway, which cannot be asked while listen.admin is off", holder)
		case errors.Is(err, unix.EADDRINUSE):
			e.add("port", netcfg.Fault, fmt.Sprintf("%s is in use", p), "another program holds it; stop that, or change "+p.key, holder)
		case errors.Is(err, unix.EADDRNOTAVAIL):
			e.add("port", netcfg.Fault, fmt.Sprintf("%s cannot be bound on %s", p, p.addr), "the host does not have the address in "+p.key, "ip -brief address")
		default:
			e.add("port", netcfg.Warning, fmt.Sprintf("%s (%s) could not be tried", p, p.key), err.Error(), e.asRoot())
		}
	}
	if len(free) > 0 {
		e.ok("port", strings.Join(free, ", ")+": free")
	}
}

// try binds as the gateway would, but never listens, so no caller is answered.
func (p port) try() error {
	kind := unix.SOCK_STREAM
	if p.udp {
		kind = unix.SOCK_DGRAM
	}
	var family int
	var addr unix.Sockaddr
	if a := p.addr.Unmap(); a.Is4() {
		family = unix.AF_INET
		addr = &unix.SockaddrInet4{Port: int(p.number), Addr: a.As4()}
	} else {
		sa := &unix.SockaddrInet6{Port: int(p.number), Addr: a.As16()}
		if ifi, err := net.InterfaceByName(a.Zone()); err == nil {
			sa.ZoneId = uint32(ifi.Index)
		}
		family = unix.AF_INET6
		addr = sa
	}
	fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if !p.udp || p.shared {
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
			return err
		}
	}
	return unix.Bind(fd, addr)
}
