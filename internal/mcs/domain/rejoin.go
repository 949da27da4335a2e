package domain

import (
	"maps"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A join confirm overtakes data of lower priorities (13.1). A subtree that leaves a
// channel and joins it again therefore cannot tell where the gap in its data lies,
// and would put the tail of one message behind the head of another. Only this end of
// the connection knows, so it leaves out such tails.

// A stream is a sequence of messages on one channel whose segments never mix (11.33).
type stream struct {
	sender              userID
	channel             channelID
	priority            mcspdu.Priority
	uniform, unreliable bool
}

func streamOf(d *mcspdu.Data) stream {
	return stream{d.Initiator, d.Channel, d.Priority, d.Uniform, d.Unreliable}
}

// maxUnfinished bounds Machine.unfinished against a sender that finishes nothing.
const maxUnfinished = 4096

// noteSegments keeps Machine.unfinished, given the last PDU of a run.
func (m *Machine) noteSegments(last *mcspdu.Data) {
	switch {
	case last.End && len(m.unfinished) > 0:
		delete(m.unfinished, streamOf(last))
	case !last.End && len(m.unfinished) < maxUnfinished:
		m.unfinished.add(streamOf(last))
	}
}

// forgetUnfinished drops the messages that users will never finish.
func (m *Machine) forgetUnfinished(users []userID) {
	maps.DeleteFunc(m.unfinished, func(s stream, _ struct{}) bool { return slices.Contains(users, s.sender) })
}

// SkipsTails reports whether some message is under way whose further segments must be
// kept from l. An island would not do that, so [Machine.Rebind] has to wait.
func (l *Link) SkipsTails() bool {
	for s := range l.m.unfinished {
		if l.cut.has(s) {
			return true
		}
		if begun, gap := l.begun[s.channel]; gap && l.joined.has(s.channel) && !begun.has(s) {
			return true
		}
	}
	return false
}

// noteGap records that l is to miss some of a channel's data.
func (l *Link) noteGap(id channelID) {
	if l.state != bound || l.attachment || l.island != nil {
		return
	}
	if l.begun == nil {
		l.begun = map[channelID]set[stream]{}
	}
	l.begun[id] = nil
}

// afterGap returns r without the segments of a message whose head l has missed, or
// nil if that leaves none.
func (l *Link) afterGap(r *Run) *Run {
	first := &r.PDUs[0]
	last := &r.PDUs[len(r.PDUs)-1]
	begun, gap := l.begun[first.Channel]
	if !gap {
		return r
	}
	key := streamOf(first)
	if !first.Begin && !begun.has(key) {
		r = r.fromNextMessage()
		if r == nil {
			return nil
		}
	}
	if last.End {
		delete(begun, key)
	} else {
		begun.add(key)
		l.begun[first.Channel] = begun
	}
	return r
}
