package simulation

import (
	"fmt"
	"log/slog"
	"strings"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// logger puts the island's log into the trace.
func (n *node) logger() *slog.Logger {
	if !*trace {
		return slog.New(slog.DiscardHandler)
	}
	withoutTime := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey || a.Key == slog.LevelKey {
			return slog.Attr{}
		}
		return a
	}
	return slog.New(slog.NewTextHandler(traceWriter{n}, &slog.HandlerOptions{Level: slog.LevelDebug, ReplaceAttr: withoutTime}))
}

type traceWriter struct{ n *node }

func (t traceWriter) Write(line []byte) (int, error) {
	t.n.w.logf("%v logs %s", t.n, line[:len(line)-1])
	return len(line), nil
}

// tracePDUs logs what arrives over a MAP connection, except keep-alives.
func (e *islandEnd) tracePDUs(pdus [][]byte) {
	for _, octets := range pdus {
		if text := describeMAPPDU(e.node.w.version, octets); text != "" {
			e.node.w.logf("  %v > %v: %s", e.node, e.peer.node, text)
		}
	}
}

func describeMAPPDU(v mcspdu.Version, octets []byte) string {
	pdu, err := mappdu.Decode(octets)
	if err != nil {
		return err.Error()
	}
	switch p := pdu.(type) {
	case *mappdu.Data:
		if p.Descriptor.Present {
			return fmt.Sprintf("packet of %d octets, %s", len(octets), fields(p.Descriptor.Value))
		}
		return describeControls(v, p.Frames)
	case *mappdu.NonStandard:
		x, _ := wire.ParseExtension(p) // The island reports one that is malformed.
		if acks, ok := x.(wire.Acks); ok && len(acks) == 0 {
			return ""
		}
		return fmt.Sprintf("%T%+v", x, x)
	}
	return pdu.Name()
}

func describeControls(v mcspdu.Version, frames []mappdu.Frame) string {
	assembler := wire.Assembler{Max: maxMCSPDU}
	whole, _ := assembler.Add(nil, frames) // A PDU may span several MAPData.
	var names []string
	for _, octets := range whole {
		if p, err := mcspdu.Decode(v, octets); err == nil {
			names = append(names, describeControl(p))
		}
	}
	if len(names) == 0 {
		return "part of a control PDU"
	}
	return strings.Join(names, ", ")
}

func describeControl(p mcspdu.PDU) string {
	if piece, ok := p.(*mcspdu.NonStandard); ok {
		return fmt.Sprintf("note %.400s", strings.ReplaceAll(fmt.Sprintf("%q", piece.Data.Data), `\"`, ""))
	}
	return fmt.Sprintf("%s %.120s", p.Name(), fields(p))
}

// fields prints a struct up to its extensions, which the simulation leaves empty.
func fields[T any](value T) string {
	text, _, _ := strings.Cut(fmt.Sprintf("%+v", value), "Extensions:")
	return strings.Trim(text, "&{ ")
}
