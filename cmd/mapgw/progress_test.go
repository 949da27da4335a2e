package main

import (
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer"
)

func TestProgressSuitsWhereItIsShown(t *testing.T) {
	const text = "20%, 20.0 MB of 100.0 MB, 20.0 MB/s, 0:00:04 left"
	for _, c := range []struct {
		name    string
		columns int
		json    bool
		want    string // the end of the log
	}{
		{"terminal", 73, false, eraseLine + "[##--------] " + text + eraseLine + "r1 is back\n"},
		{"narrow terminal", 21, false, eraseLine + text[:20] + eraseLine + "r1 is back\n"},
		{"file", 0, false, text + "\nr1 is back\n"},
		{"json", 80, true, `{"event":"progress","pass":1,"bytes":20000000,"total":100000000,"rate":20000000,"seconds_left":4}` + "\n" +
			`{"event":"notice","peer":"r1","detail":"is back","bytes":0}` + "\n"},
	} {
		var out, log strings.Builder
		now := time.Unix(1e9, 0)
		d := &progressDisplay{out: &out, log: &log, json: c.json, columns: func() int { return c.columns }, now: func() time.Time { return now }}
		for i := range int64(11) {
			d.show(transfer.Event{Kind: transfer.Progress, Pass: 1, Bytes: i * 2e6, Total: 100e6})
			now = now.Add(100 * time.Millisecond)
		}
		d.show(transfer.Event{Kind: transfer.Notice, Peer: "r1", Detail: "is back"})
		got := log.String()
		redraws := c.columns > 0 && !c.json
		if d.close() != nil || out.Len() > 0 || !strings.HasSuffix(got, c.want) || (!redraws && got != c.want) {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}
