package mapnet_test

import (
	"errors"
	"io"
	"net"
	"strings"
	"time"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

// A foreign is a MAP node made from the codecs alone. It knows Annex A and nothing
// of ours, and does only as its test says.
type foreign struct {
	b       *bench
	site    *site
	higher  bool
	conn    func() (*mcs.Connection, error) // if the site called
	ln      net.Listener                    // likewise
	tcs     [4]*foreignTC                   // by priority
	tcp     mappdu.ProtocolID
	payload int
	user    mcspdu.UserID
	theirs  uint16 // the site's domain reference id
	// lenient is for a foreign that has chosen our multicast protocol.
	lenient bool

	sent, due map[foreignFlow]uint16 // the next frame numbers
	partial   map[foreignFlow][]byte
	ready     [4][]mcspdu.PDU
}

const (
	foreignReference = 77
	siteUser         = 3001 // if the foreign is the one to say
	testChannel      = 7
)

var (
	foreignTCP = mappdu.ProtocolID{Kind: mappdu.ProtocolIDH221, Octets: "\xb5\x00\x00\x01tcp"}
	versionOne = mappdu.VersionNumber{Major: 1}
)

// A foreignFlow is zero for control PDUs.
type foreignFlow struct {
	sender   mcspdu.UserID
	channel  mcspdu.ChannelID
	priority mcspdu.Priority
	uniform  bool
}

func flowOfData(d *mcspdu.Data) foreignFlow {
	if d.Uniform && d.Indication {
		return foreignFlow{0, d.Channel, d.Priority, true}
	}
	return foreignFlow{d.Initiator, d.Channel, d.Priority, d.Uniform}
}

func (s *site) foreign(higher bool) *foreign {
	return &foreign{
		b: s.b, site: s, higher: higher, tcp: foreignTCP, payload: 16384, user: 2001,
		sent: map[foreignFlow]uint16{}, due: map[foreignFlow]uint16{}, partial: map[foreignFlow][]byte{},
	}
}

type foreignTC struct {
	*x224.Conn
	f      *foreign
	unread [][]byte
}

func (f *foreign) wrap(c net.Conn, start func(net.Conn) (*x224.Conn, error)) *foreignTC {
	c.SetDeadline(time.Now().Add(patience))
	f.b.Cleanup(func() { _ = c.Close() })
	return &foreignTC{Conn: must(start(c)), f: f}
}

func (f *foreign) dial() *foreignTC { return f.wrap(must(net.Dial("tcp", f.site.addr)), x224.Connect) }

func (f *foreign) accept() (*foreignTC, *mappdu.ConnectRequest) {
	t := f.wrap(must(f.ln.Accept()), x224.Accept)
	return t, expect[*mappdu.ConnectRequest](t)
}

func (t *foreignTC) sendOctets(b []byte) {
	t.f.b.Helper()
	t.f.b.ok(t.Write([][]byte{x224.AppendTSDU(nil, b, x224.DefaultTPDUSize)}))
}

func (t *foreignTC) send(p mappdu.PDU) { t.sendOctets(must(mappdu.Append(nil, p))) }

// next returns the next MAPPDU, which must be one of Annex A alone. It takes in a
// MAPData before it returns it.
func (t *foreignTC) next() mappdu.PDU {
	f := t.f
	f.b.Helper()
	if len(t.unread) == 0 {
		var err error
		t.unread, err = t.Read()
		f.b.ok(err)
	}
	octets := t.unread[0]
	t.unread = t.unread[1:]
	p := must(mappdu.Decode(octets))
	if text := p.Name() + string(must(mappdu.JSON(p))); strings.Contains(text, "nonStandard") && !f.lenient {
		f.b.Fatalf("got an extension: %.300s", text)
	}
	if len(octets) > f.payload {
		f.b.Fatalf("got a %s of %d octets, where %d were agreed", p.Name(), len(octets), f.payload)
	}
	if d, ok := p.(*mappdu.Data); ok {
		f.take(t, d)
	}
	return p
}

// expect returns the next MAPPDU but MAPData, which must be a P.
func expect[P mappdu.PDU](t *foreignTC) P {
	t.f.b.Helper()
	for {
		switch p := t.next().(type) {
		case *mappdu.Data, *mappdu.NonStandard:
		case P:
			return p
		default:
			var want P
			t.f.b.Fatalf("got %s %s, want %s", p.Name(), must(mappdu.JSON(p)), want.Name())
		}
	}
}

// ends checks for a MAPDisconnectRequest that wants no confirm, and then nothing.
func (t *foreignTC) ends(reason mappdu.ReasonKind) {
	t.f.b.Helper()
	if p := expect[*mappdu.DisconnectRequest](t); p.Reason.Kind != reason || p.ConfirmRequired {
		t.f.b.Fatalf("got %s, want reason %v", must(mappdu.JSON(p)), reason)
	}
	t.closes()
}

func (t *foreignTC) closes() {
	t.f.b.Helper()
	if rest, err := t.Read(); len(t.unread) > 0 || !errors.Is(err, io.EOF) {
		t.f.b.Fatalf("got %x %x, %v after the last PDU", t.unread, rest, err)
	}
	_ = t.NetConn().Close()
}

// take checks a MAPData against A.9.7, and assembles its MCSPDUs.
func (f *foreign) take(t *foreignTC, p *mappdu.Data) {
	f.b.Helper()
	var flow foreignFlow
	if desc := p.Descriptor.Value; p.Descriptor.Present {
		var d mcspdu.Data
		if id, m := desc.Flow.Value, desc.Flow.Value.Metachannel.Value; desc.Flow.Present {
			flow = foreignFlow{mcspdu.UserID(id.Sender.Value), mcspdu.ChannelID(m.Channel), mcspdu.Priority(m.Priority), id.Type.Value.Kind == mappdu.DataUniform}
		} else if p.Frames[0].First && mcspdu.DecodeDataHeader(mcspdu.Version2, p.Frames[0].UserData, &d) {
			flow = flowOfData(&d)
		} else {
			f.b.Fatal("a MAPData names no flow")
		}
		if desc.Sequence != f.due[flow] || desc.UnicastForward || desc.DomainReferenceID.Present {
			f.b.Fatalf("flow %+v: got %+v, want frame %d", flow, desc, f.due[flow])
		}
		f.due[flow] += uint16(len(p.Frames))
	}
	if f.tcs[flow.priority] != t {
		f.b.Fatalf("priority %d came on the wrong TC", flow.priority)
	}
	for _, frame := range p.Frames {
		if frame.First != (f.partial[flow] == nil) {
			f.b.Fatalf("flow %+v: a segment out of turn", flow)
		}
		f.partial[flow] = append(f.partial[flow], frame.UserData...)
		if frame.Last {
			f.ready[flow.priority] = append(f.ready[flow.priority], f.decode(flow, f.partial[flow]))
			delete(f.partial, flow)
		}
	}
}

func (f *foreign) decode(flow foreignFlow, b []byte) mcspdu.PDU {
	const berApplication = 0x7f
	if b[0] == berApplication {
		return must(mcspdu.DecodeConnect(b))
	}
	p := must(mcspdu.Decode(mcspdu.Version2, b))
	var want foreignFlow
	if d, ok := p.(*mcspdu.Data); ok {
		want = flowOfData(d)
	}
	if flow != want {
		f.b.Fatalf("a %s came in flow %+v", p.Name(), flow)
	}
	return p
}

// await returns the next MCSPDU of type P at a priority.
func await[P mcspdu.PDU](f *foreign, priority int) P {
	f.b.Helper()
	for {
		for len(f.ready[priority]) == 0 {
			switch p := f.tcs[priority].next().(type) {
			case *mappdu.Data, *mappdu.NonStandard:
			default:
				f.b.Fatalf("got %s while waiting for an MCSPDU", p.Name())
			}
		}
		next := f.ready[priority][0]
		f.ready[priority] = f.ready[priority][1:]
		if p, ok := next.(P); ok {
			return p
		}
	}
}

// controlOctets sends a control PDU in two segments.
func (f *foreign) controlOctets(b []byte) {
	if half := len(b) / 2; half > 0 {
		f.tcs[0].send(&mappdu.Data{Frames: []mappdu.Frame{{First: true, UserData: b[:half]}}})
		f.tcs[0].send(&mappdu.Data{Frames: []mappdu.Frame{{Last: true, UserData: b[half:]}}})
		return
	}
	f.tcs[0].send(&mappdu.Data{Frames: []mappdu.Frame{whole(b)}})
}

func (f *foreign) control(p mcspdu.PDU) {
	f.controlOctets(must(mcspdu.Append(nil, mcspdu.Version2, p)))
}

func whole(b []byte) mappdu.Frame { return mappdu.Frame{First: true, Last: true, UserData: b} }

// plainData returns a flow of the foreign's user, and an MCSPDU for it. That is a
// request, even from above (A.6.3.3).
func (f *foreign) plainData(priority mcspdu.Priority, ch mcspdu.ChannelID, data []byte) (foreignFlow, []byte) {
	d := &mcspdu.Data{Initiator: f.user, Channel: ch, Priority: priority, Begin: true, End: true, UserData: data}
	return flowOfData(d), mcspdu.AppendData(nil, mcspdu.Version2, d)
}

// frames returns a flow's next MAPData, with its header compressed if it can be.
func (f *foreign) frames(flow foreignFlow, frames ...mappdu.Frame) *mappdu.Data {
	desc := mappdu.Descriptor{Sequence: f.sent[flow]}
	f.sent[flow] += uint16(len(frames))
	if !frames[0].First {
		desc.Flow = asn.Some(mappdu.FlowID{
			Sender:      asn.Some(mappdu.SenderID(flow.sender)),
			Metachannel: asn.Some(mappdu.MetachannelID{Channel: mappdu.ChannelID(flow.channel), Priority: mappdu.Priority(flow.priority)}),
			Type:        asn.Some(mappdu.DataType{Kind: mappdu.DataNonuniform}),
		})
	}
	return &mappdu.Data{Descriptor: asn.Some(desc), Frames: frames}
}

func (f *foreign) say(priority mcspdu.Priority, data []byte) {
	flow, pdu := f.plainData(priority, testChannel, data)
	f.tcs[priority].send(f.frames(flow, whole(pdu)))
}
