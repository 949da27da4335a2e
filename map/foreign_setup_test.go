package mapnet_test

import (
	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/mcs"
)

func foreignParameters(n, priorities, throughput, size int) mcspdu.DomainParameters {
	return mcspdu.DomainParameters{
		MaxChannelIDs: n, MaxUserIDs: n, MaxTokenIDs: n, NumPriorities: priorities,
		MinThroughput: throughput, MaxHeight: min(n, 100), MaxMCSPDUSize: size, ProtocolVersion: 2,
	}
}

func (f *foreign) use(t *foreignTC, r mappdu.PriorityRange) {
	for p := r.High; p <= min(r.Low, 3); p++ {
		f.tcs[p] = t
	}
}

func priorities(high, low mappdu.Priority) mappdu.PriorityRange {
	return mappdu.PriorityRange{High: high, Low: low}
}

// call connects to the site, up to arbitration.
func (f *foreign) call() *foreign {
	f.b.Helper()
	t := f.dial()
	f.use(t, priorities(0, 3))
	// The called node chooses the version, which may be lower (A.9.1).
	t.send(&mappdu.ConnectRequest{Version: mappdu.VersionNumber{Major: 2, Minor: 3}})
	if c := expect[*mappdu.ConnectConfirm](t); c.Version.Major != 1 || c.Version.Minor != 0 || c.MAPSAP != 0 {
		f.b.Fatalf("got %+v", c)
	}
	f.controlOctets(must(mcspdu.AppendConnect(nil, &mcspdu.ConnectInitial{
		Upward:  !f.higher,
		Target:  foreignParameters(1000, 4, 0, 16384),
		Minimum: foreignParameters(1, 1, 0, 1056),
		Maximum: foreignParameters(65535, 4, 1<<30, 65535),
	})))
	if r := await[*mcspdu.ConnectResponse](f, 0); r.Result != mcspdu.ResultSuccessful {
		f.b.Fatalf("got %v", r.Result)
	}
	return f
}

// ring has the site call, and returns its TC with the request not yet answered.
func (f *foreign) ring() *foreignTC {
	f.ln = f.b.listen()
	f.conn = later(func() (*mcs.Connection, error) {
		return f.site.domain.Connect(f.b.ctx, f.ln.Addr().String(), mcs.Call{Transport: f.site.node, Downward: !f.higher})
	})
	t, r := f.accept()
	if r.Version.Major != 1 || r.Version.Minor != 0 || r.MAPSAP != 0 || r.DomainReferenceID != 0 || r.Priorities.Low != 0 {
		f.b.Fatalf("got %+v", r)
	}
	return t
}

// answer has the site call, and answers up to arbitration.
func (f *foreign) answer() *foreign {
	t := f.ring()
	f.use(t, priorities(0, 3))
	t.send(&mappdu.ConnectConfirm{Version: versionOne, MAPSAP: 9})
	agreed := await[*mcspdu.ConnectInitial](f, 0).Target
	agreed.ProtocolVersion = 2
	f.controlOctets(must(mcspdu.AppendConnect(nil, &mcspdu.ConnectResponse{Parameters: agreed})))
	return f
}

// entry returns the foreign's one real protocol.
func (f *foreign) entry(payload, connections int) mappdu.ProtocolEntry {
	return mappdu.ProtocolEntry{
		ID: f.tcp, Address: mappdu.NetworkAddress{NSAP: []byte{0x49}},
		MaxPayloadSize: uint16(payload), NumberOfConnections: asn.Some(uint16(connections)),
	}
}

// propose sends a menu in two PDUs, with a multicast protocol that the site lacks.
func (f *foreign) propose(payload, connections int) {
	other := f.entry(payload, 0)
	other.ID.Octets = "\xb5\x00\x00\x01mtp"
	other.Type.Kind = mappdu.ReliableMulticast
	other.NumberOfConnections.Present = false
	f.tcs[0].send(&mappdu.ArbitrateProtocolsRequest{DomainReferenceID: foreignReference, MoreToCome: true, Menu: []mappdu.ProtocolEntry{other}})
	f.tcs[0].send(&mappdu.ArbitrateProtocolsRequest{DomainReferenceID: foreignReference, Menu: []mappdu.ProtocolEntry{f.entry(payload, connections)}})
}

// arbitrate asks for terms, and checks that it gets just those.
func (f *foreign) arbitrate(payload, connections int) {
	f.b.Helper()
	f.propose(payload, connections)
	c := expect[*mappdu.ArbitrateProtocolsConfirm](f.tcs[0])
	if e := c.Menu[0]; len(c.Menu) != 1 || c.MoreToCome || c.DomainReferenceID == 0 || e.ID != f.tcp ||
		int(e.MaxPayloadSize) != payload || int(e.NumberOfConnections.Value) != connections || e.ConfigurationData != nil {
		f.b.Fatalf("got %s", must(mappdu.JSON(c)))
	}
	f.payload = payload
}

// open adds a TC, and does not use it yet.
func (f *foreign) open(r mappdu.PriorityRange) *foreignTC {
	f.b.Helper()
	t := f.dial()
	t.send(&mappdu.ConnectRequest{Version: versionOne, DomainReferenceID: foreignReference, Priorities: r})
	expect[*mappdu.ConnectConfirm](t)
	return t
}

// join calls the site, with additional TCs for the ranges.
func (f *foreign) join(payload int, ranges ...mappdu.PriorityRange) *foreign {
	f.b.Helper()
	f.call().arbitrate(payload, 1+len(ranges))
	for _, r := range ranges {
		f.use(f.open(r), r)
	}
	return f
}

// offered returns the site's next menu, and the number of PDUs that it took.
func (f *foreign) offered() (menu []mappdu.ProtocolEntry, pdus int) {
	f.b.Helper()
	for more := true; more; pdus++ {
		r := expect[*mappdu.ArbitrateProtocolsRequest](f.tcs[0])
		menu = append(menu, r.Menu...)
		more = r.MoreToCome
		f.theirs = r.DomainReferenceID
	}
	return menu, pdus
}

// confirm sends a choice, an entry to a PDU.
func (f *foreign) confirm(choice ...mappdu.ProtocolEntry) {
	for i := range choice {
		f.tcs[0].send(&mappdu.ArbitrateProtocolsConfirm{DomainReferenceID: foreignReference, MoreToCome: i < len(choice)-1, Menu: choice[i : i+1]})
	}
}

// collect confirms n TCs from the site, and returns them by priority.
func (f *foreign) collect(n int) (tcs [4]*foreignTC) {
	f.b.Helper()
	for range n {
		t, r := f.accept()
		if r.DomainReferenceID != f.theirs || f.theirs == 0 || r.MAPSAP != 0 {
			f.b.Fatalf("got %+v, want domain reference id %d", r, f.theirs)
		}
		t.send(&mappdu.ConnectConfirm{Version: versionOne})
		for p := r.Priorities.High; p <= r.Priorities.Low; p++ {
			tcs[p] = t
		}
	}
	return tcs
}

// admit has the site call, and picks its reliable unicast entry.
func (f *foreign) admit(payload, connections int) *foreign {
	f.b.Helper()
	menu, _ := f.answer().offered()
	f.tcp = menu[0].ID
	f.confirm(f.entry(payload, connections))
	f.payload = payload
	for p, t := range f.collect(connections - 1) {
		if t != nil {
			f.tcs[p] = t
		}
	}
	_, err := f.conn()
	f.b.ok(err)
	return f
}

// admitToIsland has the site call, and picks all that it offers, with its own id for TCP.
func (f *foreign) admitToIsland(payload int) *foreign {
	menu, _ := f.answer().offered()
	for i := range menu {
		menu[i].MaxPayloadSize = uint16(payload)
	}
	menu[0].NumberOfConnections.Value = 1
	menu[0].ID = f.tcp
	f.lenient = true
	f.payload = payload
	f.confirm(menu...)
	must(f.conn())
	return f
}

// meet gives each node a user that has joined the test channel, and returns the
// site's.
func (f *foreign) meet() *mcs.User {
	f.b.Helper()
	f.b.until("the connection", func() bool { return len(f.site.peers()) > 0 })
	if !f.higher {
		f.control(&mcspdu.AttachUserRequest{})
		f.user = await[*mcspdu.AttachUserConfirm](f, 0).Initiator
		f.control(&mcspdu.ChannelJoinRequest{Initiator: f.user, Channel: testChannel})
		await[*mcspdu.ChannelJoinConfirm](f, 0)
		return must(f.site.attach(testChannel))
	}
	user := later(func() (*mcs.User, error) { return f.site.attach(testChannel) })
	await[*mcspdu.AttachUserRequest](f, 0)
	f.control(&mcspdu.AttachUserConfirm{Initiator: siteUser})
	await[*mcspdu.ChannelJoinRequest](f, 0)
	f.control(&mcspdu.ChannelJoinConfirm{Initiator: siteUser, Requested: testChannel, Channel: testChannel})
	return must(user())
}
