package tiles

import "image"

// messageSize is the size at which a message is sent without waiting for the end of its frame.
// It is small, since a message is lost whole, and receivers decode one while the next is made.
const messageSize = 16 << 10

// An outbox gathers an encoder's records into numbered messages.
type outbox struct {
	send func([]byte)

	header  header // with the serial of the last message
	records []record
	size    int  // of their bodies
	owed    bool // receivers have yet to be sent the end of this frame
	buffer  []byte
	total   uint64 // octets in the bodies of all records so far
}

// add returns the serial of the message that will hold the record.
func (o *outbox) add(r record) serial {
	if o.size > 0 && o.size+len(r.body) > messageSize {
		o.flush(false)
	}
	o.records = append(o.records, r)
	o.size += len(r.body)
	o.total += uint64(len(r.body))
	o.owed = true
	return o.header.serial + 1
}

// resize leaves out a serial, so that receivers check their tiles even if the size is the same.
func (o *outbox) resize(size image.Point) {
	o.header.serial++
	o.header.size = size
	o.owed = true
}

func (o *outbox) point(at image.Point) {
	o.owed = o.owed || at != o.header.pointer
	o.header.pointer = at
}

func (o *outbox) endFrame() {
	if o.owed {
		o.flush(true)
	}
	o.owed = false
}

func (o *outbox) flush(endsFrame bool) {
	o.header.serial++
	o.header.endsFrame = endsFrame
	o.buffer = appendMessage(o.buffer[:0], o.header, o.records)
	o.send(o.buffer)
	o.records = nil
	o.size = 0
}
