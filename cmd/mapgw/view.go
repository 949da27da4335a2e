package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/services/screen"
	"github.com/mapgw/mapgw/internal/services/screen/viewer"
	"github.com/mapgw/mapgw/internal/services/service"
)

type viewFlags struct {
	serviceFlags
	options        screen.ViewOptions
	names, origins []string
}

func newViewCommand() *cobra.Command {
	var f viewFlags
	cmd := &cobra.Command{
		Use:   "view --channel N [--listen ADDR] [--http ADDR] [--password-file FILE]",
		Short: "Serve the presented screen to VNC viewers and browsers",
		Long: `Serve the screen that "mapgw share" presents on a channel to VNC viewers, and
with --http to browsers. They can only watch. They stay connected when the
presenter changes or a gateway is lost, and see a waiting picture while no one
presents.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.register(cmd)
	f.registerAllow()
	flags := cmd.Flags()
	flags.StringVar(&f.options.Listen, "listen", screen.DefaultListen, "serve VNC viewers at `ADDR`")
	flags.StringVar(&f.options.HTTP, "http", "", "serve browsers at `ADDR`, such as 127.0.0.1:5800")
	flags.StringVar(&f.options.PasswordFile, "password-file", "", "ask viewers for the password in `FILE`, a line of text or as vncpasswd writes it")
	flags.IntVar(&f.options.MaxViewers, "max-viewers", viewer.DefaultMaxViewers, "serve at most `N` viewers at once")
	flags.StringSliceVar(&f.names, "http-name", nil, "further host `NAMES` by which browsers may call, beside addresses, localhost and the host's own")
	flags.StringSliceVar(&f.origins, "http-origin", nil, "other `SITES` whose pages may open the WebSocket, such as https://novnc.example.org")
	return cmd
}

func (f *viewFlags) run(cmd *cobra.Command) error {
	// An unset variable in a script must not turn protection off.
	if cmd.Flags().Changed("password-file") && f.options.PasswordFile == "" {
		return usageErrorf("--password-file names no file")
	}
	if f.options.MaxViewers < 1 {
		return usageErrorf("--max-viewers: %d is too few (want 1 or more)", f.options.MaxViewers)
	}
	f.options.HTTPName = strings.Join(f.names, ",")
	f.options.HTTPOrigin = strings.Join(f.origins, ",")
	if err := f.options.Check(); err != nil {
		return usageErrorf("--%w", err)
	}
	boundGarbage()
	return f.runService(func(env service.Env) (service.Service, error) { return screen.NewView(env, f.options) })
}
