package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/client"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/mcs"
)

// terminalFlags say where a command attaches, and to which channel.
type terminalFlags struct {
	channel               int
	connect               gatewayList
	keyFile, tlsCA, iface string
	insecure              bool

	// Only pub and sub have flags for these.
	maxMessage messageSize // zero for the library's default
	reconnect  bool

	cmd *cobra.Command
}

func (f *terminalFlags) register(cmd *cobra.Command) {
	f.cmd = cmd
	flags := cmd.Flags()
	flags.IntVar(&f.channel, "channel", 0, "use channel `N`; 1 to 1000 are static and always exist")
	flags.Var(&f.connect, "connect", "the gateway's `ADDRESS`: [t123://]HOST[:1503][/DOMAIN] or map://HOST[:1504][/DOMAIN]; repeat it, or use commas, for others to fall back on")
	flags.StringVar(&f.keyFile, "key-file", "", "for map://, the `FILE` with the gateways' shared key")
	flags.BoolVar(&f.insecure, "insecure", false, "allow map:// beyond loopback with no key, and so with no authentication or encryption")
	flags.StringVar(&f.iface, "interface", "", "for map://, use this interface `NAME` for multicast (default: the one that leads to the gateway)")
	flags.StringVar(&f.tlsCA, "tls-ca", "", "for t123://, use TLS and trust the certificates in this PEM `FILE`")
}

func (f *terminalFlags) check(gateways []mcs.Address) error {
	anyMAP := slices.ContainsFunc(gateways, client.IsMAP)
	anyT123 := slices.ContainsFunc(gateways, func(a mcs.Address) bool { return !client.IsMAP(a) })
	given := f.cmd.Flags().Changed
	switch {
	// An unset variable in a script must not turn protection off.
	case given("key-file") && f.keyFile == "":
		return usageErrorf("--key-file names no file")
	case given("tls-ca") && f.tlsCA == "":
		return usageErrorf("--tls-ca names no file")
	case f.keyFile != "" && f.insecure:
		return usageErrorf("--insecure contradicts --key-file; give one of the two")
	case !anyMAP && f.keyFile != "":
		return usageErrorf("--key-file is for map:// only; --tls-ca protects %s", gateways[0])
	case !anyMAP && f.iface != "":
		return usageErrorf("--interface is for map:// only; %s uses no multicast", gateways[0])
	case !anyT123 && f.tlsCA != "":
		return usageErrorf("--tls-ca is for t123:// only; --key-file protects %s", gateways[0])
	}
	for _, gateway := range gateways {
		if err := f.checkProtection(gateway); err != nil {
			return err
		}
	}
	return nil
}

// checkProtection looks at each gateway by itself, since a break may lead to any of them.
func (f *terminalFlags) checkProtection(gateway mcs.Address) error {
	if config.IsLoopback(gateway.HostPort) {
		return nil
	}
	if !client.IsMAP(gateway) {
		if f.keyFile != "" && f.tlsCA == "" {
			f.notef("warning: --key-file does not protect %s; --tls-ca would", gateway)
		}
		return nil
	}
	switch {
	case f.keyFile != "" || f.insecure:
		return nil
	case strings.HasSuffix(gateway.HostPort, ":1503"):
		return usageErrorf("--connect %s: port 1503 is for T.123, not MAP: write t123://, or use port 1504", gateway)
	}
	return usageErrorf("MAP beyond loopback needs the gateways' key: name it with --key-file or, on a network that you trust, add --insecure")
}

// registerStream adds the flags of pub and sub as well.
func (f *terminalFlags) registerStream(cmd *cobra.Command) {
	f.register(cmd)
	f.maxMessage = defaultMessageSize
	cmd.Flags().Var(&f.maxMessage, "max-message", "the most `BYTES` in one message, such as 64MiB")
	cmd.Flags().BoolVar(&f.reconnect, "reconnect", false, "call until a gateway answers, and again after a break, which is reported (default: with several gateways, only after a break)")
}

func (f *terminalFlags) notef(format string, args ...any) {
	fmt.Fprintf(f.cmd.ErrOrStderr(), "%s: %s\n", f.cmd.CommandPath(), fmt.Sprintf(format, args...))
}

// dialer checks the flags, and returns what they describe. Close it when done.
func (f *terminalFlags) dialer() (*client.Dialer, error) {
	if f.channel < 1 || f.channel > math.MaxUint16 {
		return nil, usageErrorf("--channel needs a number from 1 to 65535 (1 to 1000 always exist)")
	}
	gateways, err := f.connect.addresses()
	if err != nil {
		return nil, err
	}
	if err := f.check(gateways); err != nil {
		return nil, err
	}
	// To name a second gateway is to ask for it to be used when the first fails.
	fallsBack := len(gateways) > 1 && !f.cmd.Flags().Changed("reconnect")
	return client.NewDialer(&client.Settings{
		Gateways: gateways, Channel: mcs.ChannelID(f.channel),
		KeyFile: f.keyFile, Interface: f.iface, TLSCA: f.tlsCA, MaxMessage: int(f.maxMessage),
		AwaitGateway: f.reconnect, Reconnect: f.reconnect || fallsBack, Notef: f.notef,
	})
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
