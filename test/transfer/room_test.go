package transfer

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/services/transfer"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// writeImage makes a file that is all holes, but for a twentieth of noise and a tenth of text.
func (f *fleet) writeImage(size int64) string {
	noise := make([]byte, size/20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // it never fails
	var text []byte
	for line := 0; int64(len(text)) < size/10; line++ {
		text = fmt.Appendf(text, "line %d of a log in which little happens\n", line)
	}
	file, err := os.Create(filepath.Join(f.src, "image"))
	rig.Must(f.t, err)
	defer file.Close()
	rig.Must(f.t, file.Truncate(size))
	for offset, data := range map[int64][]byte{size / 8: noise, size / 2: text} {
		_, err := file.WriteAt(data, offset)
		rig.Must(f.t, err)
	}
	return file.Name()
}

// piped runs cmd in a shell's pipeline, where it is called "$@".
func piped(cmd *exec.Cmd, pipeline string) *exec.Cmd {
	shell := exec.Command("bash", append([]string{"-o", "pipefail", "-c", pipeline, "bash"}, cmd.Args...)...)
	shell.Env = cmd.Env
	return shell
}

// startTo starts a receiver of one file. The pipeline, if there is one, is that of [piped].
func (f *fleet) startTo(r *receiver, pipeline string, flags ...string) {
	cmd := f.command("recv", append([]string{"--name", r.name, "--timeout", "9m"}, flags...)...)
	if pipeline != "" {
		cmd = piped(cmd, pipeline)
	}
	r.Process = r.host.Start(cmd)
}

func TestTwoCommandsImageABareLAN(t *testing.T) {
	t.Parallel()
	const size = 40 * rig.MiB
	f := newFleet(t, "listen", 2)
	key, err := f.from.Output(rig.Command(t, "keygen"))
	rig.Must(t, err)
	f.protection = []string{"--key-file", rig.WriteFile(t, "key", string(key))}
	image := f.writeImage(size)
	f.start(f.receivers[0])
	f.startTo(f.receivers[1], `"$@" | cmp - `+image, "--to", "-")
	f.receivers[1].AwaitLog("waiting for map://")

	s := f.send(image)
	result, err := s.finish()
	rig.Must(t, err)
	rig.Must(t, f.receivers[1].Wait())
	f.expectWhole(f.receivers[0])
	wire := int64(f.site.LAN.Sent() - s.before)
	told := result.Wire.Multicast + result.Wire.Unicast
	if result.Sent > size*15/200 || told < result.Sent || told > wire || told < wire*3/4 {
		t.Errorf("%d octets crossed the LAN, and the result is %+v", wire, result)
	}
	for _, r := range f.receivers {
		s.AwaitLog(fmt.Sprintf(`"peer":"%s","detail":"is here, at %v`, r.name, r.host.IPv4))
	}
}

func TestTarCrossesFromPipeToPipe(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "listen", 1)
	f.write("tree/file", 1, megabyte)
	r := f.receivers[0]
	f.startTo(r, `"$@" | tar -x -C `+r.dir, "--to", "-")
	_, err := f.from.Output(piped(f.command("send", "--timeout", "1m", "-"), `tar -c --format posix -C `+f.src+` tree | "$@"`))
	rig.Must(t, err)
	f.expectWhole(r)
}

func TestAReaderThatGoesFailsBothEnds(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "listen", 1)
	r := f.receivers[0]
	f.startTo(r, `"$@" | head -c 1`, "--to", "-")
	result, err := f.send(f.write("image", 1, megabyte)).finish()
	if want := (transfer.Failure{Path: "image", Reason: "broken pipe"}); err == nil || result.Receivers[0].Failures[0] != want {
		t.Errorf("send ended with %v: %+v", err, result)
	}
	if err := r.Wait(); fmt.Sprint(err) != "exit status 1" {
		t.Errorf("recv ended with %v", err)
	}
}

func TestClonesOnPlainConnectionsAreToldApartAndCounted(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "map", 3)
	server := f.site.Gateways[0]
	var out bytes.Buffer
	send := rig.Command(t, "send", "--channel", "7", "--receivers", "3", f.write("image", 1, 3*megabyte))
	send.Stdout = &out
	for _, r := range f.receivers {
		cmd := rig.Command(t, "recv", "--channel", "7", "--connect", server.IPv4.String(), "--dir", r.dir, "--name", "pc", "--count", "1")
		if r == f.receivers[2] {
			cmd = onSmallDisk(cmd, r.dir)
		}
		r.Process = r.host.Start(cmd)
	}
	s := server.Start(send)
	if s.Wait() == nil {
		t.Error("send succeeded")
	}
	full := fmt.Sprintf("pc (%v)", f.receivers[2].host.IPv4)
	s.AwaitLog("failed: " + full + ": image: no space left on device")
	for _, want := range []string{
		fmt.Sprintf("complete    pc (%v)", f.receivers[0].host.IPv4), "failed      " + full,
		"on the wire: 0 B by multicast and 9.0 MB by unicast; multicast was not used",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}
