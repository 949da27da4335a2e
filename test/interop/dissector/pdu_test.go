//go:build interop

package dissector

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const ours = "2.25.249198368057449918309064666901909696130."

// tpdu frames a part of a TSDU.
func tpdu(part []byte, last bool) []byte {
	header := []byte{3, 0, 0, 0, 2, 0xf0, 0}
	binary.BigEndian.PutUint16(header[2:], uint16(len(header)+len(part)))
	if last {
		header[6] = 0x80
	}
	return append(header, part...)
}

// segments makes frames of one TCP connection to port 1504.
func segments(payloads [][]byte) (frames [][]byte) {
	sequence := 1
	for _, payload := range payloads {
		f := append(make([]byte, 12), 0x08, 0x00, 0x45, 0)
		f = binary.BigEndian.AppendUint16(f, uint16(40+len(payload)))
		f = append(f, 0, 0, 0, 0, 64, 6, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2, 0xc3, 0x50, 0x05, 0xe0)
		f = binary.BigEndian.AppendUint32(f, uint32(sequence))
		f = append(f, 0, 0, 0, 1, 0x50, 0x18, 0xff, 0xff, 0, 0, 0, 0)
		frames = append(frames, append(f, payload...))
		sequence += len(payload)
	}
	return frames
}

// collect adds the numbers and booleans of a vector's value, by the filter of their name.
func collect(into row, value json.RawMessage) {
	tokens := json.NewDecoder(bytes.NewReader(value))
	name := ""
	for {
		token, err := tokens.Token()
		if err != nil {
			return
		}
		switch v := token.(type) {
		case string:
			name = "mapgw." + v
		case float64:
			into[name] = append(into[name], fmt.Sprint(v))
		case bool:
			into[name] = append(into[name], map[bool]string{false: "0", true: "1"}[v])
		}
	}
}

// The vectors come from another ASN.1 compiler, and cover every PDU.
func TestEveryVectorGivesItsValuesHoweverItIsCut(t *testing.T) {
	want := row{}
	var stream []byte
	for i, v := range asntest.Vectors(t, "map") {
		want["mapgw.pdu"] = append(want["mapgw.pdu"], v.PDU)
		collect(want, v.Value)
		rest := v.Encoded
		if i%3 == 0 {
			stream = append(stream, tpdu(rest[:len(rest)/2], false)...)
			rest = rest[len(rest)/2:]
		}
		stream = append(stream, tpdu(rest, true)...)
	}
	fields := slices.Sorted(maps.Keys(want))
	rows := dissect(t, pcap(t, segments(slices.Collect(slices.Chunk(stream, 101)))), fields...)
	for _, field := range append(fields, malformed) {
		if got := valuesOf(rows, field); !slices.Equal(got, want[field]) {
			t.Errorf("%s:\n got %v\nwant %v", field, got, want[field])
		}
	}
}

func encode(t *testing.T, p mappdu.PDU) []byte {
	encoded, err := mappdu.Append(nil, p)
	rig.Must(t, err)
	return encoded
}

func TestOddPDUsAreShownForWhatTheyAre(t *testing.T) {
	extension := func(oid string, data ...byte) []byte {
		return encode(t, &mappdu.NonStandard{Data: mappdu.NonStandardParameter{Key: mappdu.Key{Object: asn.MustParseOID(oid)}, Data: data}})
	}
	end := extension(ours+"19", 0, 0, 0, 9)
	long := encode(t, &mappdu.Data{Frames: []mappdu.Frame{{UserData: make([]byte, 40_000)}, {Last: true}}})
	start := func(flags byte, more int) []byte {
		const flagsAt, fixed = 27, 30
		data := make([]byte, fixed+more)
		data[flagsAt] = flags
		data[len(data)-1] = 5
		return extension(ours+"18", data...)
	}
	cases := []struct {
		pdu  []byte
		want string
	}{
		{end, "map[_ws.col.Info:[End] mapgw.end.leg:[9]]"},
		{extension(ours+"19", 0, 0, 0, 9, 0xab), "map[_ws.col.Info:[End] mapgw.end.leg:[9] mapgw.further_octets:[ab]]"},
		{extension(ours+"120", 0xab, 0xcd), "map[_ws.col.Info:[Unknown extension 120] mapgw.further_octets:[abcd]]"},
		{extension(ours + "120"), "map[_ws.col.Info:[Unknown extension 120]]"},
		{start(0, 8), "map[_ws.col.Info:[Start] mapgw.start.barrier:[5]]"},
		{start(1<<5, 16), "map[_ws.col.Info:[Start] mapgw.start.stamp_ordered:[5]]"},
		{extension(ours + "20"), "map[_ws.col.Info:[Acks]]"},
		{extension("1.2.3.19", 1), "map[_ws.col.Info:[nonStandardPDU]]"},
		{[]byte{0x80, 1, 0xff}, "map[_ws.col.Info:[unknown]]"},
		{long, "map[_ws.col.Info:[mapData] mapgw.lastSegmentFlag:[0 1]]"},
		{extension(ours+"19", 0, 0), "map[_ws.col.Info:[malformed] mapgw.malformed:[1]]"},
		{end[:len(end)-1], "map[_ws.col.Info:[malformed] mapgw.malformed:[1]]"},
		{nil, "map[_ws.col.Info:[malformed] mapgw.malformed:[1]]"},
	}
	var payloads [][]byte
	for _, c := range cases {
		payloads = append(payloads, tpdu(c.pdu, true))
	}
	rows := dissect(t, pcap(t, segments(payloads)),
		"_ws.col.Info", "mapgw.end.leg", "mapgw.start.barrier", "mapgw.start.stamp_ordered", "mapgw.further_octets", "mapgw.lastSegmentFlag")
	for i, c := range cases {
		if got := fmt.Sprint(rows[i]); got != c.want {
			t.Errorf("%.40x:\n got %s\nwant %s", c.pdu, got, c.want)
		}
	}
}

func TestExtensionsWithinMCSPDUsAreNamed(t *testing.T) {
	inFrame := func(p mcspdu.PDU) []byte {
		encoded, err := mcspdu.Append(nil, mcspdu.Version3, p)
		rig.Must(t, err)
		return tpdu(encode(t, &mappdu.Data{Frames: []mappdu.Frame{{First: true, Last: true, UserData: encoded}}}), true)
	}
	piece := func(data string) []byte {
		return inFrame(&mcspdu.NonStandard{Data: asn.NonStandardParameter{Key: ourKey("26"), Data: []byte(data)}})
	}
	flush := &mcspdu.Data{Uniform: true, Initiator: 1001, Channel: 1001, Begin: true, End: true, Extra: new(mcspdu.DataExtra)}
	plain := inFrame(flush)
	flush.Extra.NonStandard = []asn.NonStandardParameter{{Key: ourKey("27")}}
	rows := dissect(t, pcap(t, segments([][]byte{
		piece("\x01\x00\x00\x00\x0b{\"thaw\":{}}"), piece("\x00" + strings.Repeat("x", 500)), inFrame(flush), plain,
	})), "mapgw.extension", "mapgw.note.kind", "mapgw.note.last")
	for i, want := range []string{
		"map[mapgw.extension:[Note] mapgw.note.kind:[thaw] mapgw.note.last:[1]]",
		"map[mapgw.extension:[Note] mapgw.note.last:[0]]",
		"map[mapgw.extension:[In doubt]]",
		"map[]",
	} {
		if got := fmt.Sprint(rows[i]); got != want {
			t.Errorf("frame %d:\n got %s\nwant %s", i+1, got, want)
		}
	}
}

func ourKey(arc string) asn.Key { return asn.Key{Object: asn.MustParseOID(ours + arc)} }

func TestEveryArcOfTheManualHasAName(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/protocol.md")
	rig.Must(t, err)
	// An arc heads a row of the table of extensions, or is named in a sentence.
	arcs := regexp.MustCompile(`(?m)(?:^\| |\barc )(\d\d) [A-Za-z]+|\barc (\d\d),`).FindAllSubmatch(manual, -1)
	if len(arcs) < 12 {
		t.Fatalf("found only the arcs %q", arcs)
	}
	var payloads [][]byte
	for _, arc := range arcs {
		parameter := asn.NonStandardParameter{Key: ourKey(string(arc[1]) + string(arc[2]))}
		payloads = append(payloads, tpdu(encode(t, &mappdu.NonStandard{Data: parameter}), true))
	}
	for i, r := range dissect(t, pcap(t, segments(payloads)), "mapgw.extension") {
		if name := r["mapgw.extension"]; len(name) != 1 || strings.HasPrefix(name[0], "Unknown") {
			t.Errorf("%q is shown as %q", arcs[i][0], name)
		}
	}
}
