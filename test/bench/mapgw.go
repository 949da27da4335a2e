package main

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// setUpMapgw has a T.123 terminal send through its gateway to MAP receivers. Nothing is tuned.
func setUpMapgw(f *field) sender {
	config, security := rig.Config{Name: "source"}, "--insecure"
	if f.contender == keyed {
		key, err := f.source.Output(rig.Command(f, "keygen"))
		rig.Must(f, err)
		file := rig.WriteFile(f, "key", string(key))
		config.Security, security = fmt.Sprintf("key_file = %q", file), "--key-file="+file
	}
	g := rig.NewGateway(f, f.source, config.String())
	g.Env = f.profileEnv("gateway")
	g.Serve()
	f.collectProfile(g.Process)

	format := rig.Format{Size: f.message}
	for i := range f.receivers {
		cmd := rig.Command(f, append([]string{"sub", "--connect", fmt.Sprint("map://", f.source.IPv4), security}, format.SubFlags()...)...)
		if i == 0 {
			cmd.Env = append(os.Environ(), f.profileEnv("receiver")...)
		}
		p := f.receive(i, cmd)
		p.AwaitLog("joined")
		if i == 0 {
			f.collectProfile(p)
		}
	}
	return func() *lab.Process { return f.send(rig.Command(f, append([]string{"pub"}, format.PubFlags()...)...)) }
}

// profileEnv speaks to embedded/profile.go.txt.
func (t *trial) profileEnv(role string) []string {
	if t.options.profile == "" {
		return nil
	}
	return []string{"MAPGW_BENCH_PROFILE=" + filepath.Join(t.options.profile, fmt.Sprintf("%s-%s-%s", t.name, t.contender, role))}
}

func (t *trial) writeProfile(p *lab.Process) {
	if t.options.profile != "" {
		p.Signal(syscall.SIGUSR1)
		p.AwaitLog("profiles written")
	}
}

func (f *field) collectProfile(p *lab.Process) {
	f.after = append(f.after, func() { f.writeProfile(p) })
}
