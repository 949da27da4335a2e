package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// setUpMapgw has a T.123 terminal send through its gateway to MAP receivers. Nothing is tuned.
func setUpMapgw(f *field) sender {
	f.serve(rig.Config{})
	f.subscribe("--connect", fmt.Sprint("map://", f.source.IPv4), "--insecure")
	return f.publish
}

func setUpKeyedMapgw(f *field) sender {
	file, config := f.makeKey()
	f.serve(config)
	f.subscribe("--connect", fmt.Sprint("map://", f.source.IPv4), "--key-file", file)
	return f.publish
}

// setUpDeployed has a gateway on every host, and only T.123 terminals.
func setUpDeployed(f *field) sender {
	f.deploy(rig.Config{}, f.source, f.receivers)
	f.subscribe()
	return f.publish
}

func setUpKeyedDeployed(f *field) sender {
	_, config := f.makeKey()
	f.deploy(config, f.source, f.receivers)
	f.subscribe()
	return f.publish
}

// setUpFiles relies on each output having the payload's name, which recv wants to find free.
func setUpFiles(f *field) sender {
	f.deploy(rig.Config{}, f.source, f.receivers)
	channel := fmt.Sprint(rig.Channel)
	for i, h := range f.receivers {
		name := f.outputs[i].Name()
		rig.Must(f, os.Remove(name))
		p := f.terminal(h, f.program().Command(f, "recv", "--channel", channel, "--dir", filepath.Dir(name), "--count", "1"))
		p.AwaitLog("joined")
		f.writers = append(f.writers, p)
	}
	return func() *lab.Process {
		return f.terminal(f.source, f.program().Command(f, "send", "--channel", channel, "--receivers", fmt.Sprint(f.count), f.input.Name()))
	}
}

func (f *field) makeKey() (file string, config rig.Config) {
	key, err := f.source.Output(f.program().Command(f, "keygen"))
	rig.Must(f, err)
	file = rig.WriteFile(f, "key", string(key))
	return file, rig.Config{Security: fmt.Sprintf("key_file = %q", file)}
}

// serve starts the sender's gateway.
func (f *field) serve(config rig.Config) { f.deploy(config, f.source, nil) }

// deploy starts a gateway at the top, and one directly below it on each other host.
func (f *field) deploy(config rig.Config, top *lab.Host, others []*lab.Host) {
	f.launch(top, config).AwaitTop(true)
	config.Uplink = fmt.Sprint("map://", top.IPv4)
	var below []*rig.Gateway
	for _, h := range others {
		below = append(below, f.launch(h, config))
	}
	for _, g := range below {
		g.AwaitTop(false)
	}
}

func (f *field) launch(h *lab.Host, config rig.Config) *rig.Gateway {
	config.Name = h.Name
	g := rig.NewGateway(f, h, config.String())
	g.Program = f.program()
	g.Env = f.hostProfileEnv(h, "gateway")
	g.Launch()
	f.members = append(f.members, &member{Process: g.Process, host: h, name: "gateway"})
	if g.Env != nil {
		f.collectProfile(g.Process)
	}
	return g
}

// terminal starts a command of mapgw's.
func (f *field) terminal(h *lab.Host, cmd *exec.Cmd) *lab.Process {
	env := f.hostProfileEnv(h, cmd.Args[1])
	cmd.Env = append(os.Environ(), env...)
	p := f.start(h, cmd)
	if env != nil {
		f.collectProfile(p)
	}
	return p
}

// subscribe starts sub at each receiver.
func (f *field) subscribe(flags ...string) {
	args := slices.Concat([]string{"sub"}, flags, rig.Format{Size: f.message}.SubFlags())
	for i, h := range f.receivers {
		cmd := f.program().Command(f, args...)
		cmd.Stdout = f.outputs[i]
		f.terminal(h, cmd).AwaitLog("joined")
	}
}

func (f *field) publish() *lab.Process {
	return f.startPub(f.source, rig.Format{Size: f.message}, f.input)
}

func (f *field) startPub(h *lab.Host, format rig.Format, input *os.File) *lab.Process {
	cmd := f.program().Command(f, append([]string{"pub"}, format.PubFlags()...)...)
	cmd.Stdin = input
	return f.terminal(h, cmd)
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

// hostProfileEnv has two hosts profiled: the top's and the last receiver's.
func (f *field) hostProfileEnv(h *lab.Host, command string) []string {
	switch {
	case h == f.source:
		return f.profileEnv("source-" + command)
	case h == f.receivers[len(f.receivers)-1]:
		return f.profileEnv("receiver-" + command)
	case f.source == nil && h == f.receivers[0]:
		return f.profileEnv("top-" + command)
	}
	return nil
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
