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
	deployed         = "deployed"
	deployedKeyed    = "deployed-key"
	files            = "send"
	mapgw            = "mapgw"
	keyed            = "mapgw-key"
	releasedDeployed = "release-deployed"
	releasedFiles    = "release-send"
	released         = "release"
	releasedKeyed    = "release-key"
	onePlain         = "one-plain"
	allPlain         = "all-plain"
	oneUniform       = "one-uniform"
	allUniform       = "all-uniform"
	oneChannel       = "one-channel"
	twoChannels      = "two-channels"
	udpcast          = "udpcast"
	uftp             = "uftp"
	norm             = "norm"
	nats             = "nats"
	dds              = "dds"
	raw              = "raw"
	rawPub           = "raw-pub"
	rawDeployed      = "raw-deployed"
	rawKeyed         = "raw-key"
	rawFiles         = "raw-send"
	shared           = "share"
	direct           = "direct"
)

var multicastPeers = []string{udpcast, uftp, norm}

// A contender is a way to copy one host's input to the outputs of the others.
type contender struct {
	title string
	// files are the programs and headers that it needs, from Debian's packages.
	files, packages []string
	// setUp starts the receivers, and returns once they are ready. The cases of a screen or of several senders do without it.
	setUp func(*field) sender
	// measure, if set, takes the place of the case's.
	measure func(*trial) figures
	// raw is set for a program that repairs nothing.
	raw *rawShape
}

// A sender starts sending a field's input.
type sender func() *lab.Process

var contenders = map[string]contender{
	deployed:         {title: "mapgw, deployed", setUp: setUpDeployed},
	deployedKeyed:    {title: "mapgw, deployed, with a key", setUp: setUpKeyedDeployed},
	files:            {title: "mapgw send to recv, deployed", setUp: setUpFiles},
	mapgw:            {title: "mapgw", setUp: setUpMapgw},
	keyed:            {title: "mapgw with a key", setUp: setUpKeyedMapgw},
	releasedDeployed: {title: "the release, deployed", setUp: setUpDeployed},
	releasedFiles:    {title: "the release, send to recv", setUp: setUpFiles},
	released:         {title: "the release", setUp: setUpMapgw},
	releasedKeyed:    {title: "the release with a key", setUp: setUpKeyedMapgw},
	onePlain:         {title: "one sender, plain"},
	allPlain:         {title: "eight senders, plain"},
	oneUniform:       {title: "one sender, uniform"},
	allUniform:       {title: "eight senders, uniform"},
	oneChannel:       {title: "mapgw, one channel", setUp: setUpChannels(1)},
	twoChannels:      {title: "mapgw, two channels in turn", setUp: setUpChannels(2)},
	udpcast:          {title: "udpcast", files: []string{"udp-sender", "udp-receiver"}, packages: []string{"udpcast"}, setUp: setUpUdpcast},
	uftp:             {title: "UFTP", files: []string{"uftp", "uftpd"}, packages: []string{"uftp"}, setUp: setUpUFTP},
	norm:             {title: "NORM", files: []string{"g++", "/usr/include/normApi.h"}, packages: []string{"libnorm-dev", "g++"}, setUp: setUpNORM},
	nats:             {title: "nats-server", files: []string{"nats-server"}, packages: []string{"nats-server"}, setUp: setUpNATS},
	dds:              {title: "Cyclone DDS", files: []string{"ddsperf"}, packages: []string{"cyclonedds-tools"}, measure: measureDDS},
	raw:              rawContender("raw UDP, no repair", rawShape{}),
	rawPub:           rawContender("raw UDP, a hop at the sender", rawShape{SenderHop: true}),
	rawDeployed:      rawContender("raw UDP, deployed", rawShape{ReceiverHop: true}),
	rawKeyed:         rawContender("raw UDP, deployed, with a key", rawShape{ReceiverHop: true, Sealed: true}),
	rawFiles:         rawContender("raw UDP, hashed and synced", rawShape{ReceiverHop: true, Checked: true}),
	shared:           {title: "mapgw share and view", files: []string{"Xtigervnc"}, packages: []string{"tigervnc-standalone-server"}},
	direct:           {title: "viewers straight to the server", files: []string{"Xtigervnc"}, packages: []string{"tigervnc-standalone-server"}},
}

// A field is the LAN of a trial, with the sender's input and each receiver's output.
type field struct {
	*trial
	lan       *lab.LAN
	source    *lab.Host // nil where the receivers themselves send
	receivers []*lab.Host
	input     *os.File
	outputs   []*os.File
	members   []*member
	// writers are the processes that write the outputs, where a case waits for their exit.
	writers []*lab.Process
	// after holds what a contender has to do once the clock has stopped.
	after []func()
}

func newField(t *trial) *field {
	f := &field{trial: t, lan: lab.New(t.T)}
	f.source = f.addHost("source")
	f.addReceivers()
	if t.shaped {
		f.source.Shape(shapedRate)
	}
	return f
}

func (f *field) addHost(name string) *lab.Host {
	h := f.lan.AddHost(name)
	// The peers expect a route. A default one would leave uftpd waiting for a name server.
	groups := &net.IPNet{IP: net.IPv4(224, 0, 0, 0), Mask: net.CIDRMask(4, 32)}
	rig.Must(f, h.Netlink().RouteAdd(&netlink.Route{Dst: groups, LinkIndex: h.Interface("eth0").Index, Scope: netlink.SCOPE_LINK}))
	return h
}

func (f *field) addReceivers() {
	for i := range f.count {
		f.receivers = append(f.receivers, f.addHost(fmt.Sprint("receiver", i)))
	}
}

// receive starts a command that prints the ith copy.
func (f *field) receive(i int, cmd *exec.Cmd) *lab.Process {
	cmd.Stdout = f.outputs[i]
	p := f.start(f.receivers[i], cmd)
	f.writers = append(f.writers, p)
	return p
}

// send starts a command that reads the input.
func (f *field) send(cmd *exec.Cmd) *lab.Process {
	cmd.Stdin = f.input
	return f.start(f.source, cmd)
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
