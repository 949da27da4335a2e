package wire

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/reliable"
)

// A Metachannel is a channel at one reliability level, in a range of priorities (A.3.5).
type Metachannel struct {
	Channel    mcspdu.ChannelID
	Unreliable bool
	High, Low  mcspdu.Priority
}

// PDU encodes m.
func (m Metachannel) PDU() mappdu.Metachannel {
	return mappdu.Metachannel{
		Channel:     mappdu.ChannelID(m.Channel),
		Reliability: reliability(m.Unreliable),
		Priorities:  mappdu.PriorityRange{High: mappdu.Priority(m.High), Low: mappdu.Priority(m.Low)},
	}
}

// MetachannelOf is the reverse of [Metachannel.PDU].
func MetachannelOf(m mappdu.Metachannel) Metachannel {
	return Metachannel{
		Channel: mcspdu.ChannelID(m.Channel), Unreliable: m.Reliability.Kind == mappdu.Unreliable,
		High: mcspdu.Priority(m.Priorities.High), Low: mcspdu.Priority(m.Priorities.Low),
	}
}

// A Group is one use of a multicast address, or of a neighbour's own for unreliable
// unicast.
type Group struct {
	ID      reliable.GroupID
	Address netip.AddrPort
}

const groupLen = 10

// Append appends g's id and port. Its IP address travels as an NSAP.
func (g Group) Append(dst []byte) []byte {
	return be.AppendUint16(be.AppendUint64(dst, uint64(g.ID)), g.Address.Port())
}

// ParseGroup is the reverse of [Group.Append].
func ParseGroup(b []byte, addr netip.Addr) (Group, error) {
	if len(b) < groupLen {
		return Group{}, errors.New("the parameter that gives its id and port is missing or short")
	}
	return Group{ID: reliable.GroupID(be.Uint64(b)), Address: netip.AddrPortFrom(addr, be.Uint16(b[8:]))}, nil
}

// An Assignment gives a metachannel a group (A.9.8).
type Assignment struct {
	Metachannel
	Group
	// Private says that the channel is a private one.
	Private bool
}

// Protocol returns the multicast protocol that is used in the group.
func (a Assignment) Protocol() Protocol { return ProtocolFor(a.Address.Addr(), a.Unreliable) }

// Request returns the PDU that announces a.
func (a Assignment) Request() *mappdu.AddGroupRequest {
	b := a.Append(nil)
	if a.Private {
		b = append(b, bits(a.Private))
	}
	return &mappdu.AddGroupRequest{
		Metachannel: a.PDU(), Protocol: a.Protocol().ID(), Group: NSAP(a.Address.Addr()),
		Extensions: parameter(keyGroup, b),
	}
}

// AssignmentOf is the reverse of [Assignment.Request].
func AssignmentOf(p *mappdu.AddGroupRequest) (Assignment, error) {
	addr, err := ParseNSAP(p.Group)
	if err != nil {
		return Assignment{}, err
	}
	b, _ := p.Find(keyGroup)
	a := Assignment{Metachannel: MetachannelOf(p.Metachannel), Private: len(b) > groupLen && b[groupLen]&1 != 0}
	switch {
	case p.Protocol != ProtocolFor(addr, a.Unreliable).ID():
		return Assignment{}, errors.New("its protocol does not suit its address and reliability level")
	case !addr.IsMulticast():
		return Assignment{}, fmt.Errorf("%s is not a multicast address", addr)
	}
	a.Group, err = ParseGroup(b, addr)
	return a, err
}
