package main

import (
	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/services/screen"
	"github.com/mapgw/mapgw/internal/services/service"
)

type shareFlags struct {
	serviceFlags
	options screen.ShareOptions
}

func newShareCommand() *cobra.Command {
	f := shareFlags{options: screen.ShareOptions{EndIfRefused: true}}
	cmd := &cobra.Command{
		Use:   "share --channel N --vnc HOST:PORT [--password-file FILE] [--take-over]",
		Short: "Present the screen of a VNC server",
		Long: `Present the screen of a VNC server to each "mapgw view" on a channel. A channel
has one presenter at a time: a second waits its turn, unless it has --take-over.
It fails if the server cannot be reached at the start, or refuses the password.
After that it calls the server again whenever it goes away, as it does a gateway.`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return f.run() },
	}
	f.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.options.VNC, "vnc", "", "the VNC server's `HOST:PORT`; display :1 is port 5901")
	flags.StringVar(&f.options.PasswordFile, "password-file", "", "the `FILE` with the server's password, as a line of text or as vncpasswd writes it")
	flags.BoolVar(&f.options.TakeOver, "take-over", false, "make the present presenter hand over, and wait in turn")
	flags.StringVar(&f.options.Encoding, "encoding", "", "ask the server for the encoding `NAME`: raw, rre, hextile, zrle or tight (default: raw on loopback, else the last that it has)")
	return cmd
}

func (f *shareFlags) run() error {
	if err := f.options.Check(); err != nil {
		return usageErrorf("--%w", err)
	}
	return f.runService(func(env service.Env) (service.Service, error) { return screen.NewShare(env, f.options) })
}
