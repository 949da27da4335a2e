package main

import (
	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/services/relay"
	"github.com/mapgw/mapgw/internal/services/service"
)

type relayFlags struct {
	serviceFlags
	from, to []string
}

func newRelayCommand() *cobra.Command {
	var f relayFlags
	cmd := &cobra.Command{
		Use:   "relay --channel N [--from URL] [--to URL]...",
		Short: "Carry a live UDP or RTP stream to players",
		Long: `Take the datagrams of a live stream into a channel with --from, or give a
channel's datagrams to players with --to. Lost ones are repaired while there is
time. A slow player or gateway loses datagrams, and delays no one. Players stay
connected while the relay calls its gateways again.`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return f.run() },
	}
	f.register(cmd)
	f.registerAllow()
	flags := cmd.Flags()
	flags.StringArrayVar(&f.from, "from", nil, "take in what arrives at this `URL`: udp://ADDR:PORT or rtp://ADDR:PORT, a group or an address of this host")
	flags.StringArrayVar(&f.to, "to", nil, "send each datagram to the `URL` udp://ADDR:PORT, or serve players at http://ADDR:PORT; it may be repeated")
	return cmd
}

func (f *relayFlags) options() (options relay.Options, err error) {
	if len(f.from) > 1 {
		return options, usageErrorf("--from takes one source; run a relay for each")
	}
	if len(f.from) == 1 {
		options.From, err = relay.ParseSource(f.from[0])
		if err != nil {
			return options, usageErrorf("--from: %w", err)
		}
	}
	for _, text := range f.to {
		to, err := relay.ParseDestination(text)
		if err != nil {
			return options, usageErrorf("--to: %w", err)
		}
		options.To = append(options.To, to)
	}
	if len(f.from)+len(f.to) == 0 {
		return options, usageErrorf("give --from or --to, such as --from udp://127.0.0.1:5004")
	}
	if err := options.Check(); err != nil {
		return options, usageErrorf("--%w", err)
	}
	return options, nil
}

func (f *relayFlags) run() error {
	options, err := f.options()
	if err != nil {
		return err
	}
	return f.runService(func(env service.Env) (service.Service, error) { return relay.New(env, options) })
}
