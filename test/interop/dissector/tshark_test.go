//go:build interop

package dissector

import (
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// script joins the dissector's files, as the Makefile does.
func script(t *testing.T) string {
	parts, err := filepath.Glob("../../../packaging/wireshark/*.lua")
	rig.Must(t, err)
	var whole strings.Builder
	for _, part := range parts {
		text, err := os.ReadFile(part)
		rig.Must(t, err)
		whole.Write(text)
	}
	return rig.WriteFile(t, "mapgw.lua", whole.String())
}

// pcap writes Ethernet frames as a capture file.
func pcap(t *testing.T, frames [][]byte) string {
	const magic, version, snapLength, ethernet = 0xa1b2c3d4, 2<<16 | 4, 1 << 18, 1
	words := func(b []byte, all ...int) []byte {
		for _, word := range all {
			b = binary.BigEndian.AppendUint32(b, uint32(word))
		}
		return b
	}
	file := words(nil, magic, version, 0, 0, snapLength, ethernet)
	for i, frame := range frames {
		file = append(words(file, i/1000, i%1000*1000, len(frame), len(frame)), frame...)
	}
	return rig.WriteFile(t, "capture.pcap", string(file))
}

// A row has a frame's values for each field, in the order in which tshark found them.
type row map[string][]string

const (
	luaError  = "_ws.lua.error"
	malformed = "mapgw.malformed"
)

// dissect returns a row for each frame, and fails the test if the script has an error.
func dissect(t *testing.T, capture string, fields ...string) []row {
	t.Helper()
	fields = append(fields, luaError, malformed)
	// With two passes, tshark visits each frame again, as Wireshark does.
	cmd := exec.Command("tshark", "-n", "-2", "-X", "lua_script:"+script(t), "-r", capture, "-T", "fields", "-E", "aggregator=|")
	for _, field := range fields {
		cmd.Args = append(cmd.Args, "-e", field)
	}
	cmd.Env = []string{"HOME=" + t.TempDir()}
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil || strings.Contains(complaints.String(), "Lua") {
		t.Fatalf("tshark: %v\n%s", err, &complaints)
	}
	var rows []row
	for line := range strings.Lines(string(out)) {
		r := row{}
		for i, cell := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			if cell != "" {
				r[fields[i]] = strings.Split(cell, "|")
			}
		}
		if r[luaError] != nil {
			t.Fatalf("frame %d breaks the script: %v", len(rows)+1, r)
		}
		rows = append(rows, r)
	}
	return rows
}

// valuesOf returns what a field has in all the rows.
func valuesOf(rows []row, field string) (all []string) {
	for _, r := range rows {
		all = append(all, r[field]...)
	}
	return all
}
