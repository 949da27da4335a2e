package wire

import (
	"errors"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A Flow is the five fields that identify a data flow (A.3.1).
type Flow struct {
	Channel mcspdu.ChannelID
	// Sender is zero for uniform and proxy data on its way down, which is one flow
	// whoever sent it (A.8.4).
	Sender     mcspdu.UserID
	Unreliable bool
	Priority   mcspdu.Priority
	Type       mappdu.DataKind
}

// FlowOf returns the flow of a data PDU that travels at priority p.
func FlowOf(d *mcspdu.Data, p mcspdu.Priority) Flow {
	f := Flow{Channel: d.Channel, Unreliable: d.Unreliable, Priority: p}
	if d.Uniform {
		f.Type = mappdu.DataUniform
	}
	if !d.Uniform || !d.Indication {
		f.Sender = d.Initiator
	}
	return f
}

// Rising reports whether f is uniform or proxy data on its way up.
func (f Flow) Rising() bool { return f.Type != mappdu.DataNonuniform && f.Sender != 0 }

// Uniform reports whether f is uniform data, on its way up or down.
func (f Flow) Uniform() bool { return f.Type == mappdu.DataUniform }

// Proxy reports whether f is proxy data, on its way up or down.
func (f Flow) Proxy() bool { return f.Type == mappdu.DataProxy }

// ByProxy returns the flow that carries f's data as proxy data: up from a sender, or
// down if that is zero.
func (f Flow) ByProxy(sender mcspdu.UserID) Flow {
	f.Type = mappdu.DataProxy
	f.Sender = sender
	return f
}

// Holds reports whether f may carry a data PDU that travels at priority p.
func (f Flow) Holds(d *mcspdu.Data, p mcspdu.Priority) bool {
	own := FlowOf(d, p)
	if f.Proxy() && !d.Uniform {
		return f == own.ByProxy(0) || f == own.ByProxy(d.Initiator)
	}
	return f == own
}

// Header returns the fields of a data PDU by which MCS routes f. Proxy data
// comes down to all who have joined, as uniform data does.
func (f Flow) Header() mcspdu.Data {
	return mcspdu.Data{
		Uniform: f.Type != mappdu.DataNonuniform, Indication: f.Sender == 0,
		Initiator: f.Sender, Channel: f.Channel, Priority: f.Priority, Unreliable: f.Unreliable,
	}
}

func reliability(unreliable bool) mappdu.Reliability {
	if unreliable {
		return mappdu.Reliability{Kind: mappdu.Unreliable}
	}
	return mappdu.Reliability{Kind: mappdu.Reliable}
}

// ID returns f with every field spelled out.
func (f Flow) ID() mappdu.FlowID {
	return mappdu.FlowID{
		Sender: asn.Optional[mappdu.SenderID]{Value: mappdu.SenderID(f.Sender), Present: f.Sender != 0},
		Metachannel: asn.Some(mappdu.MetachannelID{
			Channel:     mappdu.ChannelID(f.Channel),
			Reliability: reliability(f.Unreliable),
			Priority:    mappdu.Priority(f.Priority),
		}),
		Type: asn.Some(mappdu.DataType{Kind: f.Type}),
	}
}

var errNoFlow = errors.New("the data flow is named neither by the descriptor nor by the first frame")

// Identify returns the flow of a MAPData that has a descriptor. It takes the
// fields that the descriptor leaves out from the first frame (A.9.7).
func Identify(p *mappdu.Data, v mcspdu.Version, priorities int, fromAbove bool) (Flow, error) {
	id := &p.Descriptor.Value.Flow.Value
	var f Flow
	if !id.Metachannel.Present || !id.Type.Present || !id.Sender.Present {
		var d mcspdu.Data
		if len(p.Frames) > 0 && p.Frames[0].First && mcspdu.DecodeDataHeader(v, p.Frames[0].UserData, &d) {
			f = FlowOf(&d, d.Priority)
		} else if !id.Metachannel.Present || !id.Type.Present || id.Type.Value.Kind == mappdu.DataNonuniform {
			return Flow{}, errNoFlow
		}
	}
	if id.Type.Present {
		f.Type = id.Type.Value.Kind
	}
	if id.Sender.Present {
		f.Sender = mcspdu.UserID(id.Sender.Value)
	}
	if fromAbove && f.Type != mappdu.DataNonuniform {
		f.Sender = 0
	}
	if m := &id.Metachannel.Value; id.Metachannel.Present {
		f.Channel = mcspdu.ChannelID(m.Channel)
		f.Unreliable = m.Reliability.Kind == mappdu.Unreliable
		f.Priority = mcspdu.Priority(m.Priority)
	}
	f.Priority = min(f.Priority, mcspdu.Priority(priorities-1))
	return f, nil
}
