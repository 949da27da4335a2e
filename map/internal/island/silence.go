package island

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// silencesWhileHeard is how many times its usual silence a neighbour is allowed while its datagrams
// come, since its keep-alives may wait behind them.
const silencesWhileHeard = 3

// A silence is the time, in beats, since anything came on a connection.
type silence struct {
	beats        int
	lastDatagram int // the beat in which one came from the neighbour's host
}

func (l *Link) hearFrom(source netip.Addr) {
	s := &l.silence
	if s.lastDatagram < s.beats && source.Unmap().WithZone("") == l.host {
		s.lastDatagram = s.beats
	}
}

func (l *Link) allowedSilence() (beats int) {
	return max(minSilence, int(cmp.Or(l.cfg.Silence, l.cfg.StallTimeout)/beat))
}

func (l *Link) checkSilence() {
	s, allowed := l.silence, l.allowedSilence()
	if s.beats-s.lastDatagram > allowed || s.beats > allowed*silencesWhileHeard {
		l.endAsSilent()
	}
}

func (l *Link) endAsSilent() {
	if !l.closed {
		cause := fmt.Errorf("%w: nothing for %v", domain.ErrSilent, time.Duration(l.silence.beats-1)*beat)
		l.is.cfg.MCS.Disconnect(l.mcs, mcspdu.ReasonProviderInitiated, cause)
	}
}
