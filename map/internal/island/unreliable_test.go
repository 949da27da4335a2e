package island

import (
	"bytes"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
)

// The users check the order, and that no message is partial. Each message of 3,000
// octets lies in three packets.
func TestUnreliableData(t *testing.T) {
	const messages = 2000
	for name, tc := range map[string]struct {
		faults      simlan.Faults
		path        path
		least, most int // messages at a receiver
	}{
		"multicast":                 {simlan.Faults{}, byMulticast, messages, messages},
		"multicast with reordering": {simlan.Faults{Reorder: 0.1, Duplicate: 0.1, Jitter: 3 * time.Millisecond}, byMulticast, messages, messages},
		"multicast with loss":       {simlan.Faults{Loss: 0.05}, byMulticast, messages * 8 / 10, messages * 9 / 10},
		"UDP unicast":               {simlan.Faults{NoMulticast: true}, byUnicast, messages, messages},
		"UDP unicast with loss":     {simlan.Faults{NoMulticast: true, Loss: 0.05}, byUnicast, messages * 6 / 10, messages * 9 / 10},
		"no UDP":                    {simlan.Faults{Loss: 1}, byUnicast, messages, messages},
	} {
		t.Run(name, func(t *testing.T) {
			c := newConference(t, "tree", 0)
			c.unreliable = true
			for _, u := range c.receivers {
				u.node.host.Faults = tc.faults
			}
			c.trickle(3000, time.Millisecond, messages*time.Millisecond)
			c.Run(messages * time.Millisecond)
			c.finish()
			for _, u := range c.receivers {
				if u.received < tc.least || u.received > tc.most || !u.node.on(tc.path) {
					t.Errorf("%s got %d messages, want %d to %d by %v: %+v", u.node.name, u.received, tc.least, tc.most, tc.path, u.node.island.Flows())
				}
			}
			if n := c.nodes[0].counters.RepairBytes; n != 0 {
				t.Errorf("%d octets of repairs", n)
			}
			c.checkReleased()
		})
	}
}

func TestUnreliableDataOutlivesUDP(t *testing.T) {
	for name, before := range map[string]simlan.Faults{"multicast": {}, "UDP unicast": {NoMulticast: true}} {
		c := newConference(t, "star", 0)
		c.unreliable = true
		u := c.receivers[0]
		u.node.host.Faults = before
		c.trickle(500, 10*time.Millisecond, 3*time.Second)
		c.Run(time.Second)
		u.node.host.Faults.Loss = 1
		c.Run(2 * time.Second)
		c.finish()
		if lost := 300 - u.received; lost > int(directLife/(10*time.Millisecond))+1 || u.next[c.series] != 300 {
			t.Errorf("%s: %d messages were lost, and the last was %d", name, lost, u.next[c.series])
		}
	}
}

// A collector joins segments as a terminal would, trusting their flags.
type collector struct {
	user
	open     []byte
	messages [][]byte
}

func (c *collector) SendData(r *domain.Run) {
	for _, d := range r.PDUs {
		if d.Begin {
			c.open = nil
		}
		if c.open = append(c.open, d.UserData...); d.End {
			c.messages = append(c.messages, c.open)
		}
	}
}

func TestHolesNeverSpliceTwoMessages(t *testing.T) {
	c := newConference(t, "star", 0)
	n := c.receivers[0].node
	got := &collector{user: *n.attach(channel + 1)}
	got.link = n.Attach(got)
	got.id, got.joined = 0, map[mcspdu.ChannelID]bool{}
	got.request(&mcspdu.AttachUserRequest{})
	c.await(time.Second, "attach", func() bool { return got.id != 0 })
	got.join(channel + 2)
	c.Run(time.Second)

	n.host.Faults.Loss = 0.1
	for i := range 250 {
		for segment := range 2 {
			c.sender.node.Data(c.sender.link, []mcspdu.Data{{
				Initiator: c.sender.id, Channel: channel + 2, Unreliable: true,
				Begin: segment == 0, End: segment == 1, UserData: bytes.Repeat([]byte{byte(i)}, 3000),
			}}, nil)
		}
		c.sender.node.alarm.Wake()
		c.Run(2 * time.Millisecond)
	}
	for _, m := range got.messages {
		if len(m) != 6000 || m[0] != m[5999] {
			t.Fatalf("a message of %d octets runs from message %d to %d", len(m), m[0], m[len(m)-1])
		}
	}
	if n := len(got.messages); n < 100 || n > 220 {
		t.Errorf("%d of 250 messages arrived", n)
	}
}
