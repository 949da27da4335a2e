package transfer

import (
	"errors"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// handleContent passes a message about a file's content on to that file, if it takes any.
func (s *session) handleContent(m message) {
	switch m := m.(type) {
	case *chunk:
		if it := s.batch.at(m.offset); it != nil {
			s.take(it, disk.DataAt(m.offset-it.start, m.data))
		}
	case *blank:
		if it := s.batch.at(m.offset); it != nil {
			s.take(it, disk.Extent{Offset: m.offset - it.start, Size: m.size})
		}
	case *packed:
		if it := s.batch.at(m.offset); it != nil {
			s.unpack(it, m)
		}
	case *milestone:
		if it := s.batch.at(m.offset); it != nil && it.unsummed() {
			s.reach(it, m)
		}
	case *seal:
		if it := s.batch.at(0); it != nil && it.kind == kindStream {
			s.seal(it, m)
		}
	case *withdrawal:
		if it := s.batch.at(m.offset); it != nil {
			s.abandon(it, errors.New("withdrawn by the sender: "+m.reason))
		}
	}
}

func (s *session) unpack(it *item, m *packed) {
	offset := m.offset - it.start
	if it.kind == kindFile && it.sink.held().covers(span{offset, offset + int64(m.size)}) {
		return // it is sent for others
	}
	data, err := s.unpacker.Unpack(m.frame, m.size)
	if err != nil {
		s.abandon(it, err)
		return
	}
	s.take(it, disk.DataAt(offset, data))
}

// take drops whatever of x lies beyond the file.
func (s *session) take(it *item, x disk.Extent) {
	x = x.Part(x.Offset, min(x.End(), it.length()))
	if it.kind == kindStream && x.Offset != it.sink.held().size() {
		s.abandon(it, errStreamSpent)
		return
	}
	if it.inOrder && x.Offset > it.sink.held().size() {
		it.closed = true // the next pass begins where it stands
		s.reviseWant()
		return
	}
	if s.writing != it {
		s.stopWriting()
		s.writing = it
	}
	if err := it.sink.put(x); err != nil {
		s.abandon(it, err)
	} else if it.whole() {
		s.queue(it)
	}
}

// reach takes a file's digest from its last milestone. The others show early whether what was
// here before is of this content.
func (s *session) reach(it *item, m *milestone) {
	if m.length >= it.size {
		it.sum = m.sum
		if it.whole() {
			s.queue(it)
		}
		return
	}
	differs, err := it.sink.differs(m.length, m.sum)
	if err == nil && differs {
		err = s.restart(it)
	}
	if err != nil {
		s.abandon(it, err)
	}
}

func (s *session) restart(it *item) error {
	empty, err := it.sink.restart()
	if err != nil {
		return err
	}
	it.sink = empty
	s.observer.tell(Event{Kind: Notice, Path: it.offered, Detail: "starting again: the source has changed since what is here arrived"})
	s.reviseWant()
	return nil
}

func (s *session) seal(it *item, m *seal) {
	if m.size != it.sink.held().size() {
		s.abandon(it, errStreamSpent)
		return
	}
	it.kind = kindFile
	it.size = m.size
	it.sum = m.sum
	s.queue(it)
}

func (s *session) queue(it *item) {
	s.stopWriting()
	if !it.closed {
		it.closed = true
		s.whole = append(s.whole, it)
	}
}

func (s *session) stopWriting() {
	if it := s.writing; it != nil {
		s.writing = nil
		if err := it.sink.pause(); err != nil {
			s.abandon(it, err)
		}
	}
}

// flush brings the checkpoint up to date while data comes slowly.
func (s *session) flush() {
	if it := s.writing; it != nil {
		if err := it.sink.flush(); err != nil {
			s.abandon(it, err)
		}
	}
}

// abandon gives a file up and frees its space, which the others may need.
func (s *session) abandon(it *item, why error) {
	if s.writing == it {
		s.writing = nil
	}
	it.sink.discard()
	it.fail(why)
	s.record(s.batch, it)
	if it.length() > blockSize {
		s.reviseWant()
	}
}

// reviseWant tells the sender that other data is wanted now, if the round is still on.
func (s *session) reviseWant() {
	if s.batch != nil && s.batch.round == s.round {
		s.sayWant()
	}
}
