package tiles

import (
	"slices"
	"time"
)

const (
	// stillTime is how long after its last lossy patch a tile is sent exactly.
	stillTime = 500 * time.Millisecond
	// repeatPause is the least time between two repeats of a tile. All who ask meanwhile share the next.
	repeatPause = time.Second
	// sumsPause is the least time between two lists of sums.
	sumsPause = 40 * time.Millisecond
	// beatPause is the time between the empty messages that show a still screen to a newcomer,
	// and a loss to a receiver whose last messages went missing.
	beatPause = time.Second
	// tendSize is about the most that one Tend sends, so that new frames get their turns. It has
	// room for a screen of text, since scrolling would spread the holes in a part of one.
	tendSize = 256 << 10
	// tilesAtOnce is how many tiles Tend encodes before it looks at that size again.
	tilesAtOnce = 16
)

// Request takes a decoder's request. Tend answers it.
func (e *Encoder) Request(message []byte) error {
	r, err := parseRequest(message)
	if err != nil {
		return err
	}
	e.sumsWanted = true
	e.shapeWanted = e.shapeWanted || r.shape
	if r.size != e.grid.Size {
		return nil
	}
	for _, i := range r.tiles {
		if isOnItsWay := e.tiles[i].sentWhole > r.seen; !isOnItsWay {
			e.tiles[i].wanted = true
		}
	}
	return nil
}

func (t *tileState) repeatDue(now time.Time) bool {
	return t.wanted && now.Sub(t.repeated) >= repeatPause
}

func (t *tileState) exactDue(now time.Time) bool {
	return t.lossy() && now.Sub(t.lossySince) >= stillTime
}

// Due returns when Tend next has something to send. That may be in the past.
func (e *Encoder) Due() time.Time {
	due := e.lastBeat.Add(beatPause)
	consider := func(applies bool, at time.Time) {
		if applies && at.Before(due) {
			due = at
		}
	}
	consider(e.sumsWanted, e.sumsSent.Add(sumsPause))
	for i := range e.tiles {
		tile := &e.tiles[i]
		consider(tile.wanted, tile.repeated.Add(repeatPause))
		consider(tile.lossy(), tile.lossySince.Add(stillTime))
	}
	return due
}

// Tend sends some of what is due besides new frames: tiles that receivers lack, the exact form
// of those that have become still, the sums, and a sign of life.
func (e *Encoder) Tend(now time.Time) {
	for until := e.out.total + tendSize; e.out.total < until; {
		plans := e.planDue(now)
		if len(plans) == 0 {
			break
		}
		e.sendPatches(now, plans)
	}
	moreToRepeat := slices.ContainsFunc(e.tiles, func(t tileState) bool { return t.repeatDue(now) })
	if e.sumsWanted && !moreToRepeat && now.Sub(e.sumsSent) >= sumsPause {
		e.sendSums(now)
	}
	if now.Sub(e.lastBeat) >= beatPause {
		e.lastBeat = now
		e.out.owed = true
	}
	e.out.endFrame()
}

func (e *Encoder) planDue(now time.Time) (plans []patchPlan) {
	room := tilesAtOnce
	for i := range e.tiles {
		tile := &e.tiles[i]
		isDue := tile.repeatDue(now) || tile.exactDue(now)
		if !isDue || room == 0 {
			continue
		}
		room--
		if tile.wanted {
			tile.repeated = now
			e.sumsWanted = true
		}
		area := e.grid.Area(i)
		photo := isPhoto(e.screen, area)
		// A tile at the edge of a video is repeated exactly, or the text in it would blur for everyone.
		isMoving := tile.allLossy && tile.lossy() && !tile.exactDue(now)
		plans = addPlan(plans, patchPlan{area: area, photo: photo, lossy: photo && isMoving})
	}
	return plans
}

func (e *Encoder) sendSums(now time.Time) {
	if e.shapeWanted {
		e.out.add(e.shape)
	}
	s := summary{shape: sumOfShape(e.shape), tiles: make([]sum, len(e.tiles)), name: e.name}
	for i := range e.tiles {
		tile := &e.tiles[i]
		if tile.lossy() {
			continue
		}
		if tile.sum == noSum {
			tile.sum = sumOf(e.screen, e.grid.Area(i))
		}
		s.tiles[i] = tile.sum
	}
	e.out.add(s.record())
	e.shapeWanted = false
	e.sumsWanted = false
	e.sumsSent = now
}
