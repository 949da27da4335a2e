package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/transport/rawio"
)

const (
	clientCommand = "client"
	inputBuffer   = 256 << 10
	outputBuffer  = 60 << 10
)

// likePubAndSub gives a peer's client all that makes pub and sub quick: their buffers'
// sizes, one thread, and their way with standard input and output.
func likePubAndSub() (io.Reader, io.Writer) {
	runtime.GOMAXPROCS(1)
	return rawio.Input(os.Stdin), rawio.Output(os.Stdout)
}

type role int

const (
	natsPublisher role = iota
	natsSubscriber
	rawSender
	rawReceiver
	rawFeeder
	rawPrinter
	terminalCrowd
	channelSender
	channelReceiver
	lightView
)

// A client is this program run again in a host, to play a role.
type client struct {
	Role   role
	Server string
	Size   int // of a message, or of the payload in a raw datagram
	Count  int // of terminals, of channels, or of the octets in a whole raw copy
	Raw    rawShape
}

func (c client) command(t *trial) *exec.Cmd {
	self, err := os.Executable()
	rig.Must(t, err)
	text, err := json.Marshal(c)
	rig.Must(t, err)
	return exec.Command(self, clientCommand, string(text))
}

func runClient(text string) error {
	if !lab.Inside() {
		return fmt.Errorf("%q is for the benchmark's own use, inside the lab", clientCommand)
	}
	var c client
	if err := json.Unmarshal([]byte(text), &c); err != nil {
		return err
	}
	switch c.Role {
	case natsPublisher, natsSubscriber:
		return runNATS(c)
	case rawSender, rawReceiver:
		return runRawNode(c)
	case rawFeeder, rawPrinter:
		return runRawTerminal(c)
	case terminalCrowd:
		return runTerminals(c)
	case channelSender:
		return runChannelSender(c)
	case channelReceiver:
		return runChannelReceiver(c)
	case lightView:
		return runLightView(c)
	}
	return fmt.Errorf("no role %d", c.Role)
}

func sayReady() { fmt.Fprintln(os.Stderr, "ready") }
