package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"

	"github.com/vishvananda/netlink"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The contenders, as -contenders names them.
const (
	mapgw         = "mapgw"
	keyed         = "mapgw-key"
	released      = "release"
	releasedKeyed = "release-key"
	oneChannel    = "one-channel"
	twoChannels   = "two-channels"
	udpcast       = "udpcast"
	uftp          = "uftp"
	norm          = "norm"
	nats          = "nats"
	raw           = "raw"
	shared        = "share"
	direct        = "direct"
)

var multicastPeers = []string{udpcast, uftp, norm}

// A contender is a way to copy one host's input to the outputs of the others.
type contender struct {
	title string
	// files are the programs and headers that it needs, from Debian's packages.
	files, packages []string
	// setUp starts the receivers, and returns once they are ready. The cases of a screen do without it.
	setUp func(*field) sender
}

// A sender starts sending a field's input.
type sender func() *lab.Process

var contenders = map[string]contender{
	mapgw:         {title: "mapgw", setUp: setUpMapgw},
	keyed:         {title: "mapgw with a key", setUp: setUpKeyedMapgw},
	released:      {title: "the release", setUp: setUpMapgw},
	releasedKeyed: {title: "the release with a key", setUp: setUpKeyedMapgw},
	oneChannel:    {title: "mapgw, one channel", setUp: setUpChannels(1)},
	twoChannels:   {title: "mapgw, two channels in turn", setUp: setUpChannels(2)},
	udpcast:       {"udpcast", []string{"udp-sender", "udp-receiver"}, []string{"udpcast"}, setUpUdpcast},
	uftp:          {"UFTP", []string{"uftp", "uftpd"}, []string{"uftp"}, setUpUFTP},
	norm:          {"NORM", []string{"g++", "/usr/include/normApi.h"}, []string{"libnorm-dev", "g++"}, setUpNORM},
	nats:          {"nats-server", []string{"nats-server"}, []string{"nats-server"}, setUpNATS},
	raw:           {title: "raw UDP, no repair", setUp: setUpRaw},
	shared:        {title: "mapgw share and view", files: []string{"Xtigervnc"}, packages: []string{"tigervnc-standalone-server"}},
	direct:        {title: "viewers straight to the server", files: []string{"Xtigervnc"}, packages: []string{"tigervnc-standalone-server"}},
}

// A field is the LAN of a trial, with the sender's input and each receiver's output.
type field struct {
	*trial
	lan       *lab.LAN
	source    *lab.Host
	receivers []*lab.Host
	input     *os.File
	outputs   []*os.File
	// after holds what a contender has to do once the clock has stopped.
	after []func()
}

func newField(t *trial) *field {
	f := &field{trial: t, lan: lab.New(t.T)}
	add := func(name string) *lab.Host {
		h := f.lan.AddHost(name)
		// The peers expect a route. A default one would leave uftpd waiting for a name server.
		groups := &net.IPNet{IP: net.IPv4(224, 0, 0, 0), Mask: net.CIDRMask(4, 32)}
		rig.Must(t, h.Netlink().RouteAdd(&netlink.Route{Dst: groups, LinkIndex: h.Interface("eth0").Index, Scope: netlink.SCOPE_LINK}))
		return h
	}
	f.source = add("source")
	for i := range t.count {
		f.receivers = append(f.receivers, add(fmt.Sprint("receiver", i)))
	}
	if t.shaped {
		f.source.Shape(shapedRate)
	}
	return f
}

// receive starts a command that prints the ith copy.
func (f *field) receive(i int, cmd *exec.Cmd) *lab.Process {
	cmd.Stdout = f.outputs[i]
	return f.receivers[i].Start(cmd)
}

// send starts a command that reads the input.
func (f *field) send(cmd *exec.Cmd) *lab.Process {
	cmd.Stdin = f.input
	return f.source.Start(cmd)
}

func (f *field) finish() {
	for _, do := range f.after {
		do()
	}
}

// pipe makes a pipe that lasts for the trial.
func (t *trial) pipe() (r, w *os.File) {
	r, w, err := os.Pipe()
	rig.Must(t, err)
	t.Cleanup(func() {
		_ = r.Close()
		_ = w.Close()
	})
	return r, w
}
