package prober

import (
	"slices"
	"time"
)

// The times of a probe. With all nodes answering it takes about 1.6 s.
const (
	shortestRollCall = 300 * time.Millisecond
	longestRollCall  = time.Second
	// settle lets the joins reach the switches before the stations send.
	settle   = 200 * time.Millisecond
	sendTime = 800 * time.Millisecond
	// After its last round a station listens until it has heard nothing for this
	// long, since a loaded node sends late.
	quiet          = 300 * time.Millisecond
	longestMeasure = settle + sendTime + 2*quiet
	reportGrace    = 600 * time.Millisecond
	// rosterPatience is how long a station waits for an asker that may have gone.
	rosterPatience = 3 * longestRollCall
)

// steps are sizes that tell the usual MTUs and tunnels apart.
var steps = [...]int{64, 512, 1024, 1232, 1372, 1452, 4000}

const (
	maxSizes = len(steps) + 1
	// largest fills a jumbo frame. Loopback would take 64 KiB.
	largest   = 8972
	maxRounds = 20
	// maxAnswers is how many of one station's datagrams get an answer.
	maxAnswers = 5
)

// sizes lists the datagrams that a station sends in one round.
func sizes(maxDatagram int) []int {
	maxDatagram = max(steps[0], min(maxDatagram, largest))
	below, _ := slices.BinarySearch(steps[:], maxDatagram)
	return append(slices.Clone(steps[:below]), maxDatagram)
}

// rounds shrinks as stations are added. On Ethernet a round is 7 KB, so up to
// 80 stations together send less than 30 Mbit/s.
func rounds(stations int) int { return max(5, min(maxRounds, 400/stations)) }
