package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/client"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/mcs"
)

// terminalFlags say where a command attaches, and to which channel.
type terminalFlags struct {
	channel                        int
	connect, keyFile, tlsCA, iface string
	insecure                       bool

	// Only pub and sub have flags for these.
	maxMessage messageSize // zero for the library's default
	reconnect  bool

	cmd *cobra.Command
}

func (f *terminalFlags) register(cmd *cobra.Command) {
	f.cmd = cmd
	flags := cmd.Flags()
	flags.IntVar(&f.channel, "channel", 0, "use channel `N`; 1 to 1000 are static and always exist")
	flags.StringVar(&f.connect, "connect", "t123://127.0.0.1", "the gateway's `ADDRESS`: t123://HOST[:1503][/DOMAIN] or map://HOST[:1504][/DOMAIN]")
	flags.StringVar(&f.keyFile, "key-file", "", "for map://, the `FILE` with the gateways' shared key")
	flags.BoolVar(&f.insecure, "insecure", false, "allow map:// beyond loopback with no key, and so with no authentication or encryption")
	flags.StringVar(&f.iface, "interface", "", "for map://, use this interface `NAME` for multicast (default: the one that leads to the gateway)")
	flags.StringVar(&f.tlsCA, "tls-ca", "", "for t123://, use TLS and trust the certificates in this PEM `FILE`")
}

func (f *terminalFlags) check() error {
	address, err := mcs.ParseAddress(f.connect)
	isMAP := address.Scheme == "map"
	given := f.cmd.Flags().Changed
	switch {
	case f.channel < 1 || f.channel > math.MaxUint16:
		err = usageErrorf("--channel needs a number from 1 to 65535 (1 to 1000 always exist)")
	case err != nil:
		err = usageErrorf("--connect: %w", err)
	// An unset variable in a script must not turn protection off.
	case given("key-file") && f.keyFile == "":
		err = usageErrorf("--key-file names no file")
	case given("tls-ca") && f.tlsCA == "":
		err = usageErrorf("--tls-ca names no file")
	case f.keyFile != "" && f.insecure:
		err = usageErrorf("--insecure contradicts --key-file; give one of the two")
	case !isMAP && f.keyFile != "":
		err = usageErrorf("--key-file is for map:// only; --tls-ca protects %s", address)
	case !isMAP && f.iface != "":
		err = usageErrorf("--interface is for map:// only; %s uses no multicast", address)
	case isMAP && f.tlsCA != "":
		err = usageErrorf("--tls-ca is for t123:// only; --key-file protects %s", address)
	case isMAP && !config.IsLoopback(address.HostPort) && f.keyFile == "" && !f.insecure:
		err = usageErrorf("MAP beyond loopback needs the gateways' key: name it with --key-file or, on a network that you trust, add --insecure")
	}
	return err
}

// registerStream adds the flags of pub and sub as well.
func (f *terminalFlags) registerStream(cmd *cobra.Command) {
	f.register(cmd)
	f.maxMessage = defaultMessageSize
	cmd.Flags().Var(&f.maxMessage, "max-message", "the most `BYTES` in one message, such as 64MiB")
	cmd.Flags().BoolVar(&f.reconnect, "reconnect", false, "call until the gateway answers, and again after a break, which is reported")
}

func (f *terminalFlags) notef(format string, args ...any) {
	fmt.Fprintf(f.cmd.ErrOrStderr(), "%s: %s\n", f.cmd.CommandPath(), fmt.Sprintf(format, args...))
}

// dialer checks the flags, and returns what they describe.
func (f *terminalFlags) dialer() (*client.Dialer, error) {
	if err := f.check(); err != nil {
		return nil, err
	}
	return &client.Dialer{
		Address: f.connect, Channel: mcs.ChannelID(f.channel),
		KeyFile: f.keyFile, Interface: f.iface, TLSCA: f.tlsCA,
		MaxMessage: int(f.maxMessage), Reconnect: f.reconnect, Notef: f.notef,
	}, nil
}

func parsePriorityFlag(s string) (mcs.Priority, error) {
	if len(s) == 1 && s[0] >= '0' && s[0] <= '0'+byte(mcs.Low) {
		return mcs.Priority(s[0] - '0'), nil
	}
	p, err := mcs.ParsePriority(strings.ToLower(s))
	if err != nil {
		return 0, usageErrorf("--priority: %w; 0 to 3 mean the same", err)
	}
	return p, nil
}

// A messageSize is the value of --max-message, in octets.
type messageSize int

const (
	defaultMessageSize messageSize = 16 << 20
	mostMessageSize    messageSize = 256 << 20
)

func (s *messageSize) Type() string   { return "size" }
func (s *messageSize) String() string { return strconv.Itoa(int(*s)) }

func (s *messageSize) Set(text string) error {
	n, err := config.ParseSize(text)
	if err != nil {
		return err
	}
	if n < 1 || n > int64(mostMessageSize) {
		return fmt.Errorf("%d is out of range (want 1 to %d)", n, mostMessageSize)
	}
	*s = messageSize(n)
	return nil
}
