package domain

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit/credittest"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// A network joins machines by queues of encoded PDUs, one for each priority and
// direction. Nothing moves until the test delivers it.
type network struct {
	t     testing.TB
	nodes []*node
	ends  []*end
	sent  int // stamps PDUs, to deliver the oldest first
	holds int // not yet released
	trace func(format string, args ...any)
}

type node struct {
	*Machine
	name string
	up   *end // the latest upward connection
}

// An end is one side of a connection, and the Output of its link.
type end struct {
	net   *network
	node  *node
	link  *Link
	peer  *end
	inbox [4][]packet
	eof   int // stamp of the peer's close, or 0
}

type packet struct {
	stamp  int
	octets []byte
}

// lowest makes an allocator start at the bottom of its range.
type lowest struct{}

func (lowest) Uint64() uint64 { return 1 << 32 }

func (n *network) add(name string, cfg Config) *node {
	cfg.Rand = rand.New(lowest{})
	cfg.AcceptHigher = true
	n.nodes = append(n.nodes, &node{Machine: New(cfg), name: name})
	return n.nodes[len(n.nodes)-1]
}

func (n *network) log(format string, args ...any) {
	if n.trace != nil {
		n.trace(format, args...)
	}
}

// connect puts lower below higher. The call goes upward unless fromAbove is set.
func (n *network) connect(lower, higher *node, fromAbove bool) error {
	caller := &end{net: n, node: lower}
	called := &end{net: n, node: higher}
	up := caller
	if fromAbove {
		caller, called = called, caller
	}
	caller.peer = called
	called.peer = caller
	var ci *mcspdu.ConnectInitial
	var params mcspdu.DomainParameters
	var err error
	caller.link, ci, err = caller.node.Call(!fromAbove)
	if err != nil {
		return err
	}
	called.link, params, err = called.node.Answer(ci)
	if err != nil {
		caller.node.Drop(caller.link)
		return err
	}
	must(n.t, caller.node.Settle(caller.link, params))
	if params.ProtocolVersion == 3 {
		accept, err := called.node.AnswerExtended(called.link, caller.node.ProposeExtended(caller.link))
		must(n.t, err)
		must(n.t, caller.node.SettleExtended(caller.link, accept))
	}
	lower.up = up
	n.ends = append(n.ends, up, up.peer)
	must(n.t, higher.Bind(up.peer.link, up.peer, nil))
	must(n.t, lower.Bind(up.link, up, nil))
	return nil
}

func (e *end) push(tc mcspdu.Priority, octets []byte) {
	if limit := e.node.Parameters().MaxMCSPDUSize; len(octets) > limit {
		e.net.t.Fatalf("%s sent %d octets in version %d, over the limit of %d", e.node.name, len(octets), e.link.Version(), limit)
	}
	e.net.sent++
	e.peer.inbox[tc] = append(e.peer.inbox[tc], packet{e.net.sent, octets})
}

func (e *end) SendControl(p mcspdu.PDU) {
	octets, err := mcspdu.Append(nil, e.link.Version(), p)
	must(e.net.t, err)
	e.push(0, octets)
}

func (e *end) SendData(r *Run) {
	for octets := range x224.TSDUs(r.Framed(e.link.Version()).Retain().Bytes) {
		e.push(r.Priority, octets)
	}
}

func (e *end) Close(cause error) {
	if rejected := new(*RejectError); errors.As(cause, rejected) {
		e.net.t.Fatalf("%s, on its link to %s: %v", e.node.name, e.peer.node.name, cause)
	}
	e.net.log("%s closes %s: %v", e.node.name, e.peer.node.name, cause)
	e.hangUp()
}

func (e *end) hangUp() {
	e.net.sent++
	e.peer.eof = e.net.sent
}

// cut closes the connection at e, after what e has sent.
func (e *end) cut() {
	e.node.Drop(e.link)
	e.hangUp()
}

// An arrival is the head of a queue, or with tc -1 the end of all of them.
type arrival struct {
	to        *end
	tc, stamp int
}

func (n *network) arrivals() (due []arrival) {
	for _, e := range n.ends {
		if e.link.Ended() {
			continue
		}
		before := len(due)
		for tc, q := range e.inbox {
			if len(q) > 0 {
				due = append(due, arrival{e, tc, q[0].stamp})
			}
		}
		if len(due) == before && e.eof != 0 {
			due = append(due, arrival{e, -1, e.eof})
		}
	}
	return due
}

func (n *network) deliver(a arrival) {
	e := a.to
	if a.tc < 0 {
		n.log("%s sees %s close", e.node.name, e.peer.node.name)
		e.node.Drop(e.link)
		return
	}
	p, err := mcspdu.Decode(e.link.Version(), e.inbox[a.tc][0].octets)
	must(n.t, err)
	e.inbox[a.tc] = e.inbox[a.tc][1:]
	n.log("%s > %s  %s", e.peer.node.name, e.node.name, shown{p})
	n.feed(e.node, e.link, p)
}

func (n *network) feed(to *node, l *Link, p mcspdu.PDU) {
	n.holds++
	hold := credittest.NewHold(func() { n.holds-- })
	to.Control(l, p, hold)
	hold.Release()
}

// step delivers the oldest PDU of those that want accepts.
func (n *network) step(want func(arrival) bool) bool {
	var oldest arrival
	for _, a := range n.arrivals() {
		if want(a) && (oldest.to == nil || a.stamp < oldest.stamp) {
			oldest = a
		}
	}
	if oldest.to != nil {
		n.deliver(oldest)
	}
	return oldest.to != nil
}

func (n *network) run() {
	for more := true; more; {
		more = n.step(always)
	}
}

// shown prints a PDU as its name and the fields that say something.
type shown struct{ mcspdu.PDU }

func (s shown) String() string {
	return strings.TrimSpace(s.Name() + " " + fields(reflect.ValueOf(s.PDU).Elem()))
}

func fields(v reflect.Value) string {
	var out []string
	for i := range v.NumField() {
		name := strings.ToLower(v.Type().Field(i).Name)
		f := v.Field(i)
		switch x := f.Interface().(type) {
		case mcspdu.ChannelKind:
			out = append(out, [...]string{"static", "user", "private", "assigned"}[x])
		case mcspdu.TokenKind:
			out = append(out, [...]string{"grabbed", "inhibited", "giving", "ungivable", "given"}[x])
		case mcspdu.Result, mcspdu.Reason, mcspdu.TokenStatus, mcspdu.Diagnostic:
			out = append(out, fmt.Sprint(x))
		case bool:
			if x && !slices.Contains([]string{"uniform", "indication", "begin", "end"}, name) {
				out = append(out, name)
			}
		case []byte:
			if len(x) > 0 {
				out = append(out, fmt.Sprintf("%.16q", x))
			}
		case int:
			if x != 0 || name == "heightlimit" {
				out = append(out, fmt.Sprintf("%s=%d", name, x))
			}
		default:
			switch {
			case f.IsZero() || (f.Kind() == reflect.Slice && f.Len() == 0) || f.Kind() == reflect.Pointer:
			case f.Kind() == reflect.Struct:
				out = append(out, name+"={"+fields(f)+"}")
			case f.Kind() == reflect.Slice && f.Type().Elem().Kind() == reflect.Struct:
				var items []string
				for j := range f.Len() {
					items = append(items, fields(f.Index(j)))
				}
				out = append(out, name+"=["+strings.Join(items, ", ")+"]")
			default:
				out = append(out, fmt.Sprintf("%s=%v", name, x))
			}
		}
	}
	return strings.Join(out, " ")
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// wantEmpty fails unless m keeps nothing of its former links.
func wantEmpty(t testing.TB, m *Machine) {
	t.Helper()
	left := map[string]int{
		"members": m.members, "extended": m.extended, "links": len(m.below.list) + len(m.pending.list),
		"islands": len(m.islands), "shapes": len(m.shape.heights) + len(m.shape.intervals),
		"users": len(m.users), "channels": len(m.channels), "tokens": len(m.tokens),
		"tokensOf": len(m.tokensOf), "departed": len(m.departed),
		"requests": m.attaches.Len() + m.channelMerges.Len() + m.tokenMerges.Len(),
		"joins":    len(m.joining) + len(m.unjoined),
		"caps":     len(m.caps.demands) - len(m.caps.own) + len(m.caps.summit.caps) + m.caps.v2Links + m.caps.voters - 1,
	}
	for _, name := range sorted(left) {
		if left[name] != 0 {
			t.Errorf("%s left behind: %d", name, left[name])
		}
	}
	if !m.Top() || m.Merging() || m.upSlot != nil {
		t.Error("the machine is not a free top provider")
	}
}
