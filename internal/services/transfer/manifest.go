package transfer

import (
	"errors"
	"fmt"
	"os"
)

const (
	// batchText bounds the names in a batch, and so the size of an offer.
	batchText = 256 << 10
	// manifestMemory is how much of a manifest stays out of the temporary file.
	manifestMemory = 4 << 20
)

// A manifest is the list of what a sender has to send, as encoded offers.
type manifest struct {
	files, bytes int64
	holes        int64 // how much of bytes takes no space
	sum          digest
	batches      []storedBatch

	open     offer // the batch being filled
	openText int
	held     int
	spool    *os.File // has no name
	spooled  int64
}

type storedBatch struct {
	offsets span   // of its files' data
	encoded []byte // nil if it is in the spool
	place   span   // in the spool
}

func (m *manifest) add(e entry) error {
	m.open.entries = append(m.open.entries, e)
	m.openText += e.textSize()
	if e.hasData() {
		m.files++
		m.bytes += e.size
		m.holes += e.spaceSaved()
	}
	if len(m.open.entries) < maxEntries && m.openText < batchText {
		return nil
	}
	return m.closeBatch()
}

func (m *manifest) closeBatch() error {
	if len(m.open.entries) == 0 {
		return nil
	}
	if len(m.batches) == maxBatches || m.bytes > maxOffset {
		return errors.New("too much for one transfer; send it in parts")
	}
	b := storedBatch{offsets: span{m.open.base, m.bytes}, encoded: appendMessage(nil, &m.open)}
	m.sum = chain(m.sum, b.encoded)
	m.held += len(b.encoded)
	if m.held > manifestMemory {
		if err := m.spill(&b); err != nil {
			return fmt.Errorf("keep the list of files in $TMPDIR: %w", err)
		}
	}
	m.batches = append(m.batches, b)
	m.open = offer{batch: len(m.batches), base: m.bytes, entries: m.open.entries[:0]}
	m.openText = 0
	return nil
}

func (m *manifest) spill(b *storedBatch) (err error) {
	if m.spool == nil {
		m.spool, err = os.CreateTemp("", "mapgw-send-")
		if err != nil {
			return err
		}
		err = os.Remove(m.spool.Name())
		if err != nil {
			return err
		}
	}
	n, err := m.spool.Write(b.encoded)
	b.encoded = nil
	b.place = span{m.spooled, m.spooled + int64(n)}
	m.spooled = b.place.end
	return err
}

func (m *manifest) offer(batch int) (*offer, error) {
	b := m.batches[batch]
	if b.encoded == nil {
		b.encoded = make([]byte, b.place.size())
		if _, err := m.spool.ReadAt(b.encoded, b.place.start); err != nil {
			return nil, fmt.Errorf("read the list of files back: %w", err)
		}
	}
	o := new(offer)
	c := codec{b: b.encoded[headerSize:], reading: true}
	o.fields(&c)
	if c.bad {
		return nil, errors.New("the list of files was damaged in $TMPDIR")
	}
	return o, nil
}

// keepSums stores the digests that a batch has gained. They take the place of as many zeros.
func (m *manifest) keepSums(o *offer) error {
	b := &m.batches[o.batch]
	encoded := appendMessage(nil, &offer{batch: o.batch, base: o.base, entries: o.entries})
	if b.encoded != nil {
		b.encoded = encoded
		return nil
	}
	if _, err := m.spool.WriteAt(encoded, b.place.start); err != nil {
		return fmt.Errorf("keep the list of files in $TMPDIR: %w", err)
	}
	return nil
}

func (m *manifest) close() {
	if m.spool != nil {
		_ = m.spool.Close() // nothing in it is needed again
	}
}
