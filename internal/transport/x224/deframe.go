package x224

import (
	"io"

	"github.com/mapgw/mapgw/internal/memory/buffer"
)

// deframer turns a stream, cut anywhere, into TSDUs. It holds only octets that have arrived.
type deframer struct {
	header    [HeaderLen]byte
	headerLen int    // HeaderLen while inside a TPDU's data
	remaining int    // octets of that data still to come
	partial   []byte // the unfinished TSDU, from earlier chunks
}

// scan is what one chunk was found to hold.
type scan struct {
	spans [][]byte // runs of TSDU octets, in order
	whole int      // how many spans belong to finished TSDUs
	tsdus []extent // the finished ones
}

// An extent is the spans that make up a TSDU.
type extent struct{ first, last, size int }

// between reports whether the stream is at the boundary of two TSDUs.
func (d *deframer) between() bool { return d.headerLen == 0 && len(d.partial) == 0 }

// feed returns the TSDUs that chunk finishes, and any error that follows them. The chunk lies
// in ws, which feed gives back, or else to the batch if inPlace is set.
func (d *deframer) feed(chunk []byte, ws *workspace, inPlace bool, limit int) (batch *Batch, err error) {
	s := &ws.scan
	s.spans = s.spans[:0]
	carried := len(d.partial) > 0
	if carried {
		s.spans = append(s.spans, d.partial)
	}
	s.whole = 0
	s.tsdus = s.tsdus[:0]
	err = d.scan(chunk, s, limit)

	var kept *workspace
	unfinished := s.spans[s.whole:]
	if len(s.tsdus) > 0 {
		if inPlace {
			kept = ws
		}
		batch = newBatch(s, kept)
		d.partial = d.partial[:0]
	} else if carried {
		unfinished = unfinished[1:]
	}
	for _, span := range unfinished {
		d.partial = append(buffer.Grow(d.partial, len(span)), span...)
	}
	if len(d.partial) == 0 {
		buffer.Put(d.partial)
		d.partial = nil
	}
	if carried {
		s.spans[0] = nil
	}
	if kept == nil {
		workspaces.Put(ws)
	}
	return batch, err
}

func (d *deframer) scan(chunk []byte, s *scan, limit int) error {
	size := len(d.partial)
	for len(chunk) > 0 {
		if d.headerLen < HeaderLen {
			n := copy(d.header[d.headerLen:], chunk)
			d.headerLen += n
			chunk = chunk[n:]
			if err := checkDT(d.header[:d.headerLen]); err != nil || d.headerLen < HeaderLen {
				return err
			}
			d.remaining = packetLen(d.header[:]) - HeaderLen
		}
		n := min(d.remaining, len(chunk))
		s.spans = append(s.spans, chunk[:n])
		chunk = chunk[n:]
		d.remaining -= n
		size += n
		if size > limit {
			return tooLarge(s.spans[s.whole:], limit)
		}
		if d.remaining > 0 {
			break
		}
		d.headerLen = 0
		if d.header[HeaderLen-1]&endOfTSDU != 0 {
			s.tsdus = append(s.tsdus, extent{first: s.whole, last: len(s.spans) - 1, size: size})
			s.whole = len(s.spans)
			size = 0
		}
	}
	return nil
}

// checkDT judges as much of a packet's header as has arrived.
func checkDT(header []byte) error {
	if err := checkTPKT(header); err != nil || len(header) < HeaderLen {
		return err
	}
	indicator := header[tpktLen]
	code := header[tpktLen+1] & codeMask
	switch {
	case code == codeDR:
		// Class 0 has no DR once connected, but RDP clients leave with one.
		return io.EOF
	case code == codeER:
		return framingErrorf(header, "the peer reports a protocol error with an ER TPDU")
	case code != codeDT:
		return framingErrorf(header, "TPDU code is %#02x, want a DT (%#02x)", code, codeDT)
	case indicator != dtLen-1:
		return framingErrorf(header, "DT length indicator is %d, want %d", indicator, dtLen-1)
	}
	return nil
}

func tooLarge(spans [][]byte, limit int) error {
	// A rejection that quotes this much still fits a PDU of 128 octets.
	const quoted = 64
	e := &TooLargeError{Limit: limit}
	for _, span := range spans {
		e.Octets = append(e.Octets, span[:min(len(span), quoted-len(e.Octets))]...)
	}
	return e
}
