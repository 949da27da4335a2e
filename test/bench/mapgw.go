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
	f.serve(rig.Config{Name: "source"})
	return f.subscribe("--insecure")
}

func setUpKeyedMapgw(f *field) sender {
	key, err := f.source.Output(f.program().Command(f, "keygen"))
	rig.Must(f, err)
	file := rig.WriteFile(f, "key", string(key))
	f.serve(rig.Config{Name: "source", Security: fmt.Sprintf("key_file = %q", file)})
	return f.subscribe("--key-file=" + file)
}

// serve starts the sender's gateway.
func (f *field) serve(config rig.Config) {
	g := rig.NewGateway(f, f.source, config.String())
	g.Program = f.program()
	g.Env = f.profileEnv("gateway")
	g.Serve()
	f.collectProfile(g.Process)
}

// subscribe starts sub at each receiver, and returns the pub that goes with it.
func (f *field) subscribe(securityFlag string) sender {
	format := rig.Format{Size: f.message}
	args := append([]string{"sub", "--connect", fmt.Sprint("map://", f.source.IPv4), securityFlag}, format.SubFlags()...)
	for i := range f.receivers {
		cmd := f.program().Command(f, args...)
		if i == 0 {
			cmd.Env = append(os.Environ(), f.profileEnv("receiver")...)
		}
		p := f.receive(i, cmd)
		p.AwaitLog("joined")
		if i == 0 {
			f.collectProfile(p)
		}
	}
	return func() *lab.Process {
		return f.send(f.program().Command(f, append([]string{"pub"}, format.PubFlags()...)...))
	}
}

// profiled is false for the release, which is built without the profiler.
func (t *trial) profiled() bool { return t.options.profile != "" && t.program() == rig.UnderTest }

// profileEnv speaks to embedded/profile.go.txt.
func (t *trial) profileEnv(role string) []string {
	if !t.profiled() {
		return nil
	}
	return []string{"MAPGW_BENCH_PROFILE=" + filepath.Join(t.options.profile, fmt.Sprintf("%s-%s-%s", t.name, t.contender, role))}
}

func (t *trial) writeProfile(p *lab.Process) {
	if t.profiled() {
		p.Signal(syscall.SIGUSR1)
		p.AwaitLog("profiles written")
	}
}

func (f *field) collectProfile(p *lab.Process) {
	f.after = append(f.after, func() { f.writeProfile(p) })
}
