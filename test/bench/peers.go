package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// command splits the fixed part of a command line at its spaces.
func command(line string, more ...string) *exec.Cmd {
	words := strings.Fields(line)
	return exec.Command(words[0], append(words[1:], more...)...)
}

func setUpUdpcast(f *field) sender {
	const both = " --interface eth0 --nokbd --ttl 1 --no-progress"
	var receivers []*lab.Process
	for i := range f.receivers {
		p := f.receive(i, command("udp-receiver --nosync --exit-wait 1 --rcvbuf 4194304"+both))
		p.AwaitLog("UDP receiver for")
		receivers = append(receivers, p)
	}
	cmd := command("udp-sender --full-duplex --slice-size 1024"+both, "--min-receivers", fmt.Sprint(f.count))
	if f.name == caseFile {
		// It counts its receivers only when a wait runs out, which is otherwise after 2 s.
		cmd.Args = append(cmd.Args, "--rexmit-hello-interval", "10")
	}
	if f.loss == 0 {
		return func() *lab.Process { return f.send(cmd) }
	}
	// Its handshake does not survive loss, so it connects first and waits for input.
	r, w := f.pipe()
	cmd.Stdin = r
	p := f.start(f.source, cmd)
	for _, receiver := range receivers {
		receiver.AwaitLog("Connected as")
	}
	return func() *lab.Process {
		go func() {
			_, _ = io.Copy(w, f.input) // a failure shows as a short copy
			_ = w.Close()
		}()
		return p
	}
}

// setUpUFTP relies on each output being an empty file with the payload's name,
// which uftpd replaces.
func setUpUFTP(f *field) sender {
	var ids []string
	for i, h := range f.receivers {
		ids = append(ids, fmt.Sprintf("0x%08x", i+1))
		p := f.start(h, command("uftpd -d -I eth0 -B 4194304", "-U", ids[i], "-D", filepath.Dir(f.outputs[i].Name())))
		lab.Eventually(f, "uftpd has joined its group", func() bool {
			const announcements = "010404E6" // 230.4.4.1, as the kernel prints it
			groups, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/igmp", p.PID()))
			rig.Must(f, err)
			return strings.Contains(string(groups), announcements)
		})
	}
	return func() *lab.Process {
		return f.start(f.source, command("uftp -I eth0 -t 1 -Y none -b 1400 -B 200000 -R -1 -r 0.01:0.001:1 -s 50",
			"-H", strings.Join(ids, ","), f.input.Name()))
	}
}

func setUpNORM(f *field) sender {
	for i := range f.receivers {
		f.receive(i, exec.Command(builtPath("norm"), "receive", fmt.Sprint(i), fmt.Sprint(len(f.payload)))).AwaitLog("ready")
	}
	rate := "4000e6"
	parity := "0"
	if f.shaped {
		rate = "97e6"
		parity = "8"
	}
	p := f.send(exec.Command(builtPath("norm"), "send", fmt.Sprint(f.count), rate, parity))
	p.AwaitLog("ready")
	return func() *lab.Process {
		p.Signal(syscall.SIGUSR1)
		return p
	}
}
