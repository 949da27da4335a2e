package wire

import (
	"errors"

	"github.com/mapgw/mapgw/internal/asn"
	"github.com/mapgw/mapgw/internal/mappdu"
	"github.com/mapgw/mapgw/internal/mcspdu"
)

// A Metachannel is a channel at one reliability level. Ours span all priorities.
type Metachannel struct {
	Channel    mcspdu.ChannelID
	Unreliable bool
}

// A Flow is the five fields that identify a data flow (A.3.1).
type Flow struct {
	Metachannel
	// Sender is zero for uniform data on its way down, which is one flow whoever
	// sent it (A.8.4).
	Sender   mcspdu.UserID
	Priority mcspdu.Priority
	Uniform  bool
}

// FlowOf returns the flow of a data PDU that travels at priority p.
func FlowOf(d *mcspdu.Data, p mcspdu.Priority) Flow {
	f := Flow{
		Metachannel: Metachannel{Channel: d.Channel, Unreliable: d.Unreliable},
		Priority:    p,
		Uniform:     d.Uniform,
	}
	if !d.Uniform || !d.Indication {
		f.Sender = d.Initiator
	}
	return f
}

// Rising reports whether f is uniform data on its way to the top provider.
func (f Flow) Rising() bool { return f.Uniform && f.Sender != 0 }

// Header returns the fields of a data PDU by which MCS routes f.
func (f Flow) Header() mcspdu.Data {
	return mcspdu.Data{
		Uniform: f.Uniform, Indication: f.Sender == 0,
		Initiator: f.Sender, Channel: f.Channel, Priority: f.Priority, Unreliable: f.Unreliable,
	}
}

func (m Metachannel) reliability() mappdu.Reliability {
	if m.Unreliable {
		return mappdu.Reliability{Kind: mappdu.Unreliable}
	}
	return mappdu.Reliability{Kind: mappdu.Reliable}
}

// PDU returns m for a domain with the given number of priorities.
func (m Metachannel) PDU(priorities int) mappdu.Metachannel {
	return mappdu.Metachannel{
		Channel:     mappdu.ChannelID(m.Channel),
		Reliability: m.reliability(),
		Priorities:  mappdu.PriorityRange{Low: mappdu.Priority(priorities - 1)},
	}
}

// MetachannelOf is the reverse of [Metachannel.PDU].
func MetachannelOf(m mappdu.Metachannel) Metachannel {
	return Metachannel{Channel: mcspdu.ChannelID(m.Channel), Unreliable: m.Reliability.Kind == mappdu.Unreliable}
}

// ID returns f with every field spelled out.
func (f Flow) ID() mappdu.FlowID {
	kind := mappdu.DataNonuniform
	if f.Uniform {
		kind = mappdu.DataUniform
	}
	return mappdu.FlowID{
		Sender: asn.Optional[mappdu.SenderID]{Value: mappdu.SenderID(f.Sender), Present: f.Sender != 0},
		Metachannel: asn.Some(mappdu.MetachannelID{
			Channel:     mappdu.ChannelID(f.Channel),
			Reliability: f.reliability(),
			Priority:    mappdu.Priority(f.Priority),
		}),
		Type: asn.Some(mappdu.DataType{Kind: kind}),
	}
}

var errNoFlow = errors.New("the data flow is named neither by the descriptor nor by the first frame")

// Identify returns the flow of a MAPData that has a descriptor. It takes the
// fields that the descriptor leaves out from the first frame (A.9.7).
func Identify(p *mappdu.Data, v mcspdu.Version, priorities int) (Flow, error) {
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
		f.Uniform = id.Type.Value.Kind == mappdu.DataUniform
	}
	if id.Sender.Present {
		f.Sender = mcspdu.UserID(id.Sender.Value)
	}
	if m := &id.Metachannel.Value; id.Metachannel.Present {
		f.Channel, f.Unreliable = mcspdu.ChannelID(m.Channel), m.Reliability.Kind == mappdu.Unreliable
		f.Priority = mcspdu.Priority(m.Priority)
	}
	f.Priority = min(f.Priority, mcspdu.Priority(priorities-1))
	return f, nil
}
