package main

import (
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/services/transfer"
)

func TestMulticastIsJudgedOnlyByEnoughData(t *testing.T) {
	for _, c := range []struct {
		sent int64
		path transfer.Path
		want string
	}{
		{6, transfer.Unicast, "too little was sent to tell whether multicast works\n"},
		{0, transfer.NoData, "too little was sent to tell whether multicast works\n"},
		{6, transfer.T123, "multicast was not used"},
		{adviceSize, transfer.Unicast, "multicast was not used"},
		{adviceSize, transfer.NoData, "pc: reported no data\n"},
	} {
		var b strings.Builder
		printWire(&b, &transfer.Result{Sent: c.sent, Receivers: []transfer.Outcome{{Name: "pc", Path: c.path}}})
		if !strings.Contains(b.String(), c.want) {
			t.Errorf("%d octets by %q: no %q in:\n%s", c.sent, c.path, c.want, &b)
		}
	}
}
