package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/internal/services/transfer"
)

// adviceSize is how much must be sent before unicast is a sign of trouble, and not of a
// transfer that was over before multicast began.
const adviceSize = 1 << 20

func printOutcomes(w io.Writer, r *transfer.Result) error {
	var b strings.Builder
	complete := 0
	for _, o := range r.Receivers {
		fmt.Fprintf(&b, "%-10s  %s  %d of %d files, %s\n", o.State, o.Name, o.Files, r.Files, text.Bytes(o.Bytes))
		for _, f := range o.Failures {
			fmt.Fprintf(&b, "    %s: %s\n", f.Path, f.Reason)
		}
		if more := o.Failed - int64(len(o.Failures)); more > 0 {
			fmt.Fprintf(&b, "    and %d more, which the receiver lists\n", more)
		}
		if o.State == transfer.Complete {
			complete++
		}
	}
	printWire(&b, r)
	fmt.Fprintf(&b, "%d of %d receivers have everything; sent %s for %s\n", complete, len(r.Receivers), text.Bytes(r.Sent), text.Bytes(r.Bytes))
	_, err := io.WriteString(w, b.String())
	return err
}

// printWire says what crossed the network, and why any receiver had no multicast.
func printWire(b *strings.Builder, r *transfer.Result) {
	names := map[transfer.Path][]string{}
	for _, o := range r.Receivers {
		names[o.Path] = append(names[o.Path], o.Name)
	}
	unknown := len(names[transfer.Local]) + len(names[""])
	reached := fmt.Sprintf("multicast reached %d of %d receivers", len(names[transfer.Multicast]), len(r.Receivers))
	switch {
	case len(names[transfer.Multicast]) > 0:
	case unknown == 0 && len(names[transfer.T123]) == 0 && r.Sent < adviceSize:
		reached = "too little was sent to tell whether multicast works"
	case unknown == 0:
		reached = "multicast was not used to reach the receivers"
	default:
		reached = "not all paths are known here"
	}
	fmt.Fprintf(b, "on the wire: %s by multicast and %s by unicast; %s\n", text.Bytes(r.Wire.Multicast), text.Bytes(r.Wire.Unicast), reached)

	explain := func(path transfer.Path, why string) {
		if len(names[path]) > 0 {
			fmt.Fprintf(b, "    %s: %s\n", someNames(names[path]), why)
		}
	}
	explain(transfer.T123, "a copy each over t123://; connect by map:// for multicast")
	explain(transfer.Local, "through a gateway on the same host, where mapgw status shows the path")
	explain("", "did not say how the data came")
	if r.Sent >= adviceSize {
		explain(transfer.NoData, "reported no data")
		explain(transfer.Unicast, "mostly by unicast; the port is slow, a router lies between, or a firewall must open UDP port 1504 there and 1507 here")
	}
}

func someNames(names []string) string {
	const shown = 4
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
