package viewer

import (
	"weak"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

// maxFramesBehind bounds the old frames that updates have in use, and so their memory.
const maxFramesBehind = 2

// A frameRef is the frame from which an update takes its tiles. It does not keep the frame in
// memory, or every frozen viewer would keep another.
type frameRef struct {
	frame  weak.Pointer[picture.Frame]
	number uint64
}

func referTo(frame *picture.Frame) frameRef { return frameRef{weak.Make(frame), frame.Number} }

// resolve moves on to the newest frame if the update has been slow. Only then does a viewer see
// parts of two frames together, until its next update.
func (r *frameRef) resolve(p *picture.Picture) *picture.Frame {
	newest := p.Frame()
	if newest.Number-r.number <= maxFramesBehind {
		if frame := r.frame.Value(); frame != nil {
			return frame
		}
	}
	*r = referTo(newest)
	return newest
}
