//go:build interop

package relay

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func ffmpeg(args string) *exec.Cmd {
	return exec.Command("ffmpeg", strings.Fields("-nostdin -v error "+args)...)
}

// checksums decodes a stream's first frames.
func checksums(from string) *exec.Cmd { return ffmpeg("-i " + from + " -frames:v 150 -f framemd5 -") }

// encode returns a file with 8 s of video that fills 8 Mbit/s.
func encode(t *testing.T) string {
	file := filepath.Join(t.TempDir(), "video.ts")
	out, err := ffmpeg("-f lavfi -i testsrc2=640x360:25,noise=alls=20:allf=t -t 8 " +
		"-c:v mpeg2video -b:v 7500k -minrate 7500k -maxrate 7500k -bufsize 2M " + file).CombinedOutput()
	if err != nil {
		t.Fatalf("ffmpeg: %v\n%s", err, out)
	}
	return file
}

func TestMPEGTSArrivesIdenticalBesideAPlayerThatNeverReads(t *testing.T) {
	video := encode(t)
	for name, fault := range map[string]func(*rig.Gateway){
		"5% loss":                  func(g *rig.Gateway) { g.Lose(0.05) },
		"no multicast":             (*rig.Gateway).DropMulticast,
		"5% loss and no multicast": func(g *rig.Gateway) { g.DropMulticast(); g.Lose(0.05) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSite(t, rig.Shape{-1, 0, 0})
			for _, g := range site.Gateways {
				fault(g)
			}
			relayVideo(t, video, site.Gateways[1].Host, site.Gateways[2].Host)
			if site.Gateways[2].Dropped() == 0 {
				t.Error("the fault has dropped nothing")
			}
		})
	}
}

func relayVideo(t *testing.T, video string, from, to *lab.Host) {
	byUDP, relay := startPlayer(t, to, "--to", "http://"+httpAddress)
	request(t, to) // and never read
	var byHTTP, decoded recorder
	reader := request(t, to)
	go func() { _, _ = reader.(*net.TCPConn).WriteTo(&byHTTP) }()
	cmd := checksums("http://" + httpAddress)
	cmd.Stdout = &decoded
	player := to.Start(cmd)
	lab.Eventually(t, "three players are connected", func() bool { return strings.Count(relay.Log(), "player connected") == 3 })
	startRelay(t, from, "--from", "udp://"+inputAddress)

	copied := filepath.Join(t.TempDir(), "sent.ts")
	const format = "[f=mpegts:muxrate=8000000]"
	_, err := from.Output(ffmpeg("-re -i " + video + " -map 0 -c copy -f tee " + format + "udp://" + inputAddress + "?pkt_size=1316|" + format + copied))
	rig.Must(t, err)
	sent, err := os.ReadFile(copied)
	rig.Must(t, err)
	if len(sent) < 7_500_000 {
		t.Fatalf("ffmpeg sent only %d bytes", len(sent))
	}
	for name, r := range map[string]*recorder{"UDP": byUDP, "HTTP": &byHTTP} {
		lab.Eventually(t, "the stream is identical by "+name, func() bool {
			got := bytes.Join(r.all(), nil)
			if name == "HTTP" {
				_, got, _ = bytes.Cut(got, []byte("\r\n\r\n"))
			}
			if !bytes.HasPrefix(sent, got) {
				t.Fatalf("by %s the stream differs; %d of %d bytes have come\n%s", name, len(got), len(sent), relay.Log())
			}
			return len(got) == len(sent)
		})
	}

	rig.Must(t, player.Wait())
	want, err := checksums(copied).Output()
	rig.Must(t, err)
	if got := bytes.Join(decoded.all(), nil); !bytes.Equal(got, want) || player.Log() != "" {
		t.Errorf("ffmpeg as a player decoded other frames:\n%s\n%s", got, player.Log())
	}
}
