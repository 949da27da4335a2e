package procedure

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
)

var (
	peerAddr = netip.MustParseAddr("192.0.2.2")

	atIP      = wire.NSAP(peerAddr)
	atATM     = mappdu.NetworkAddress{NSAP: append([]byte{0x47}, make([]byte, 19)...)}
	atUnknown = mappdu.NetworkAddress{NSAP: []byte{0x49}}

	theirTCP  = mappdu.ProtocolID{Object: asn.MustParseOID("2.999.1")}
	preferred = mappdu.ProtocolID{Object: asn.MustParseOID("2.999.2")}
)

type part = []mappdu.ProtocolEntry

func listed(id mappdu.ProtocolID, at mappdu.NetworkAddress) mappdu.ProtocolEntry {
	e := mappdu.ProtocolEntry{ID: id, Address: at, MaxPayloadSize: 1000}
	if id == preferred {
		e.PreferenceWeighting = asn.Some(uint16(9))
	}
	return e
}

func newMenu() *Menu {
	m := &Menu{Local: netip.MustParseAddr("192.0.2.1"), Port: func() uint16 { return 1504 }, Connections: 1}
	m.Offer.Payload = 1000
	m.Offer.Multicast[wire.ReliableIPv4].Nodes = 1
	return m
}

// confirmed returns the ids that a node confirms when it is sent a request in parts.
func confirmed(parts []part) (ids []mappdu.ProtocolID, err error) {
	m := newMenu()
	var p Procedure
	var o *Outcome
	for i, entries := range parts {
		more := i < len(parts)-1
		o, err = p.Requested(m.Decode(entries, more), more, m.Support)
		if err != nil {
			return nil, err
		}
	}
	for _, e := range m.Encode(o.Reply, 1)[0].Menu {
		ids = append(ids, e.ID)
	}
	return ids, nil
}

func TestOnlyWhatWeSpeakIsConfirmed(t *testing.T) {
	groupOnATM := listed(wire.ReliableIPv4.ID(), atATM)
	groupOnATM.Type.Kind = mappdu.ReliableMulticast
	for name, c := range map[string]struct {
		parts []part
		want  mappdu.ProtocolID
	}{
		"ATM before IP":                 {[]part{{listed(preferred, atATM), listed(theirTCP, atIP)}}, theirTCP},
		"ATM before an unknown network": {[]part{{listed(preferred, atATM), listed(theirTCP, atUnknown)}}, theirTCP},
		"an unknown network before IP":  {[]part{{listed(preferred, atUnknown), listed(theirTCP, atIP)}}, theirTCP},
		"IP in a later PDU":             {[]part{{listed(preferred, atUnknown)}, {listed(theirTCP, atIP)}}, theirTCP},
		"our id in a later PDU":         {[]part{{listed(preferred, atIP)}, {listed(wire.TCP, atIP)}}, wire.TCP},
		"our multicast id on ATM":       {[]part{{listed(wire.TCP, atIP), groupOnATM}}, wire.TCP},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := confirmed(c.parts)
			if err != nil || !slices.Equal(got, []mappdu.ProtocolID{c.want}) {
				t.Errorf("confirmed %v, %v; want %v alone", got, err, c.want)
			}
		})
	}
}

func TestMenuOfATMAloneIsRefused(t *testing.T) {
	if got, err := confirmed([]part{{listed(preferred, atATM)}}); !errors.Is(err, arbitration.ErrNoUnicast) {
		t.Errorf("confirmed %v, %v", got, err)
	}
}

func TestConfirmOfATMIsRefused(t *testing.T) {
	m := newMenu()
	var p Procedure
	p.Request(m.First())
	_, err := p.Confirmed(m.Decode(part{listed(preferred, atATM)}, false), false)
	if err == nil || !strings.Contains(err.Error(), "on ATM") {
		t.Errorf("got %v, want an error that names ATM", err)
	}
}

func TestEndlessFirstMenuIsRefused(t *testing.T) {
	m := newMenu()
	var p Procedure
	for range maxMenu + 1 {
		if _, err := p.Requested(m.Decode(part{listed(preferred, atATM)}, true), true, m.Support); err != nil {
			return
		}
	}
	t.Errorf("more than %d entries were kept", maxMenu)
}

func TestMenuListsThePreferredProtocolFirst(t *testing.T) {
	m := newMenu()
	m.Offer.Multicast[wire.ReliableIPv6] = island.Support{Nodes: 1, Preference: 1}
	var got []mappdu.ProtocolID
	for _, e := range m.Encode(m.First(), 1)[0].Menu {
		got = append(got, e.ID)
	}
	if want := []mappdu.ProtocolID{wire.TCP, wire.ReliableIPv6.ID(), wire.ReliableIPv4.ID()}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
