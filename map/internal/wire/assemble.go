package wire

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
)

// An Assembler joins the frames of one flow, or of a connection's control PDUs,
// into MCSPDUs again (A.9.7.3).
type Assembler struct {
	// Max bounds an MCSPDU.
	Max int

	begun   bool   // a first segment has been seen
	open    bool   // the PDU in partial awaits more
	partial []byte // reused
}

// Open reports whether a PDU is incomplete.
func (a *Assembler) Open() bool { return a.open }

// Gap says that frames were lost. The PDUs that they belonged to are dropped whole.
func (a *Assembler) Gap() { *a = Assembler{Max: a.Max, partial: a.partial[:0]} }

// Add appends to pdus those that frames complete. They are copied, back to back,
// into one new buffer, so that a small PDU kept for long pins no large one.
//
// A flow may be picked up in the middle of a PDU, whose rest is skipped.
func (a *Assembler) Add(pdus [][]byte, frames []mappdu.Frame) ([][]byte, error) {
	return a.add(new([]byte), pdus, frames, false)
}

// AddIn is Add for PDUs that are soon done with. One that is a single frame stays where
// it is, and the rest go in a buffer that is used again, and grown as needed.
func (a *Assembler) AddIn(scratch *[]byte, pdus [][]byte, frames []mappdu.Frame) ([][]byte, error) {
	return a.add(scratch, pdus, frames, true)
}

func (a *Assembler) add(scratch *[]byte, pdus [][]byte, frames []mappdu.Frame, inPlace bool) ([][]byte, error) {
	whole, size := a.complete(frames)
	buf := a.partial
	if whole > 0 {
		*scratch = slices.Grow((*scratch)[:0], size)
		buf = append(*scratch, a.partial...)
	}
	for i := range frames {
		f := &frames[i]
		if whole > 0 && i == whole {
			buf = a.partial[:0]
		}
		switch {
		case f.First && a.open:
			return pdus, errors.New("an MCSPDU begins before the last has ended")
		case !f.First && !a.open && a.begun:
			return pdus, errors.New("a segment continues no MCSPDU")
		case !f.First && !a.open:
			continue
		case len(buf)+len(f.UserData) > a.Max:
			return pdus, fmt.Errorf("an MCSPDU exceeds %d octets", a.Max)
		case inPlace && f.First && f.Last:
			pdus = append(pdus, slices.Clip(f.UserData))
			a.begun = true
			continue
		}
		buf = append(buf, f.UserData...)
		a.begun = true
		a.open = !f.Last
		if f.Last {
			pdus = append(pdus, slices.Clip(buf))
			buf = buf[len(buf):]
		}
	}
	a.partial = a.partial[:0]
	if a.open {
		a.partial = buf
	}
	return pdus, nil
}

// complete returns how many of the frames belong to PDUs that they complete, and the
// size of those PDUs.
func (a *Assembler) complete(frames []mappdu.Frame) (n, size int) {
	sum := len(a.partial)
	for i := range frames {
		sum += len(frames[i].UserData)
		if frames[i].Last {
			n = i + 1
			size = sum
		}
	}
	return n, size
}
