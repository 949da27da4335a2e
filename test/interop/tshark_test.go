//go:build interop

package interop

import (
	"encoding/binary"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/transport/x224"
)

// A dissection is the set of MCSPDUs that tshark found, by ASN.1 name.
type dissection map[string]bool

var (
	pduLine   = regexp.MustCompile(`(?:Domain|Connect)MCSPDU: ([\w-]+)`)
	complaint = regexp.MustCompile(`Malformed|Dissector bug|BER Error|Expert Info \((Error|Warning)`)
)

// dissect fails the test if tshark finds fault with anything that the given sides
// sent. It looks twice, because on a TCP stream tshark recognises only the PDUs
// that RDP uses: first at the streams, then at each TSDU as T.125.
func dissect(t *testing.T, p *tap, sides ...side) dissection {
	t.Helper()
	recordings := p.finish()
	var ports []string
	for _, s := range sides {
		ports = append(ports, map[side]string{caller: "tcp.dstport==1503", called: "tcp.srcport==1503"}[s])
	}
	if len(tshark(t, streamCapture(t, recordings), strings.Join(ports, " or "))) == 0 {
		t.Error("tshark found no MCSPDU in the TCP streams")
	}

	var dump strings.Builder
	var tsdus int
	for _, r := range recordings {
		for _, s := range sides {
			for tsdu := range x224.TSDUs(r.dataTPDUs(s)) {
				fmt.Fprintf(&dump, "000000 % x\n", tsdu)
				tsdus++
			}
		}
	}
	names := tshark(t, text2pcap(t, dump.String(), "-P", "t125"), "frame")
	if len(names) != tsdus {
		t.Errorf("tshark found %d MCSPDUs in %d TSDUs", len(names), tsdus)
	}
	found := dissection{}
	for _, name := range names {
		found[name] = true
	}
	return found
}

func (d dissection) require(t *testing.T, names ...string) {
	t.Helper()
	if missing := slices.DeleteFunc(names, func(name string) bool { return d[name] }); len(missing) > 0 {
		t.Errorf("tshark found %v, but not %v", slices.Sorted(maps.Keys(d)), missing)
	}
}

// tshark judges the frames that the filter selects, and returns their PDUs' names.
func tshark(t *testing.T, capture, filter string) (names []string) {
	t.Helper()
	args := []string{"-n", "-V", "-r", capture, "-d", "tcp.port==1503,tpkt", "-Y", filter}
	// RDP is user data, and not ours to answer for. The others also run on X.224,
	// and would claim the PDUs that T.125's own guess lets pass.
	for _, protocol := range []string{"rdp", "atn-ulcs", "h1", "mms", "s7comm", "ses", "smb"} {
		args = append(args, "--disable-protocol", protocol)
	}
	for frame := range strings.SplitSeq(output(t, "tshark", args...), "\nFrame ") {
		if complaint.MatchString(frame) {
			t.Errorf("tshark finds fault with frame %s", frame)
		}
		for _, m := range pduLine.FindAllStringSubmatch(frame, -1) {
			names = append(names, m[1])
		}
	}
	return names
}

// streamCapture gives each recording made-up TCP headers, with 1503 as the called port.
func streamCapture(t *testing.T, recordings []recording) string {
	t.Helper()
	merged := filepath.Join(t.TempDir(), "streams.pcapng")
	args := []string{"-a", "-w", merged}
	for i, r := range recordings {
		var dump strings.Builder
		for _, s := range r {
			fmt.Fprintf(&dump, "%s 000000 % x\n", s.from, s.data)
		}
		args = append(args, text2pcap(t, dump.String(), "-D", "-T", fmt.Sprint(50000+i, ",1503")))
	}
	output(t, "mergecap", args...)
	return merged
}

func text2pcap(t *testing.T, dump string, args ...string) string {
	t.Helper()
	path := writeFile(t, "dump.txt", dump)
	output(t, "text2pcap", append(args, "-q", path, path+".pcapng")...)
	return path + ".pcapng"
}

// dataTPDUs returns the whole DT packets that one side sent.
func (r recording) dataTPDUs(from side) (framed []byte) {
	var stream []byte
	for _, s := range r {
		if s.from == from {
			stream = append(stream, s.data...)
		}
	}
	const lengthAt, codeAt, dt = 2, 5, 0xf0
	for len(stream) >= x224.HeaderLen {
		n := int(binary.BigEndian.Uint16(stream[lengthAt:]))
		if n < x224.HeaderLen || n > len(stream) {
			break
		}
		if stream[codeAt] == dt {
			framed = append(framed, stream[:n]...)
		}
		stream = stream[n:]
	}
	return framed
}

func TestTsharkNoticesABrokenPDU(t *testing.T) {
	cutShort := text2pcap(t, "000000 64 00 01 00 07 70 09 78\n", "-P", "t125")
	if text := output(t, "tshark", "-n", "-V", "-r", cutShort); !complaint.MatchString(text) {
		t.Errorf("no complaint in:\n%s", text)
	}
}
