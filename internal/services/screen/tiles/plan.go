package tiles

import (
	"image"
	"iter"
	"runtime"
	"sync/atomic"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

// maxExactPhotoTiles keeps a patch that hardly compresses near the size of a message.
const maxExactPhotoTiles = 2

// A patchPlan is an area within one row of tiles, and how it is to be sent.
type patchPlan struct {
	area         image.Rectangle
	photo, lossy bool
}

// addPlan adds the plan for one tile, in reading order. It joins the last plan if it can,
// since a wide patch compresses better and has only one header.
func addPlan(plans []patchPlan, next patchPlan) []patchPlan {
	if len(plans) == 0 {
		return append(plans, next)
	}
	last := &plans[len(plans)-1]
	most := maxPatchTiles
	if next.photo && !next.lossy {
		most = maxExactPhotoTiles
	}
	first := last.area.Min.Div(picture.TileSide)
	following := image.Pt((last.area.Max.X-1)/picture.TileSide+1, first.Y)
	isNext := next.area.Min.Div(picture.TileSide) == following
	isAlike := last.photo == next.photo && last.lossy == next.lossy
	if !isNext || !isAlike || following.X-first.X >= most {
		return append(plans, next)
	}
	last.area = last.area.Union(next.area)
	return plans
}

// encodeInOrder yields the patches while the later ones are being made. screen must not change
// until all have been taken.
func encodeInOrder(screen *image.RGBA, plans []patchPlan) iter.Seq[record] {
	return func(yield func(record) bool) {
		results := make([]chan record, len(plans))
		for i := range results {
			results[i] = make(chan record, 1)
		}
		var taken atomic.Int64
		for range min(runtime.GOMAXPROCS(0), len(plans)) {
			go func() {
				for {
					i := int(taken.Add(1)) - 1
					if i >= len(plans) {
						return
					}
					results[i] <- plans[i].encode(screen)
				}
			}()
		}
		for _, result := range results {
			if !yield(<-result) {
				return
			}
		}
	}
}

func (p patchPlan) encode(screen *image.RGBA) record {
	if p.lossy {
		return encodeLossy(screen, p.area)
	}
	return encodeExact(screen, p.area)
}
