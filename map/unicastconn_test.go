package mapnet_test

import (
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
)

// A peer may relay unreliable data as it came from a lossy path (A.3.14).
func TestUnreliableMCSPDUWithALostFrameIsDropped(t *testing.T) {
	b := newBench(t)
	f := b.host().foreign(false).join(1000)
	u := f.meet()
	flow := mappdu.FlowID{
		Sender:      asn.Some(mappdu.SenderID(f.user)),
		Metachannel: asn.Some(mappdu.MetachannelID{Channel: testChannel, Reliability: mappdu.Reliability{Kind: mappdu.Unreliable}}),
		Type:        asn.Some(mappdu.DataType{Kind: mappdu.DataNonuniform}),
	}
	// Each MCSPDU has two frames, and the numbers wrap on the way.
	number := uint16(65531)
	for _, c := range []struct {
		text       string
		head, tail bool
	}{
		{"has lost its tail", true, false}, {"has lost its head", false, true}, {"is whole, and one", true, true},
		{"has lost its tail", true, false}, {"is whole, and two", true, true},
	} {
		_, pdu := f.plainData(0, testChannel, []byte(c.text))
		cut := len(pdu) - len("tail")
		for _, frame := range []mappdu.Frame{{First: true, UserData: pdu[:cut]}, {Last: true, UserData: pdu[cut:]}} {
			if (frame.First && c.head) || (frame.Last && c.tail) {
				descriptor := mappdu.Descriptor{Sequence: number, Flow: asn.Some(flow)}
				f.tcs[0].send(&mappdu.Data{Descriptor: asn.Some(descriptor), Frames: []mappdu.Frame{frame}})
			}
			number++
		}
		if c.head && c.tail {
			b.hears(u, []byte(c.text))
		}
	}
}
