package transfer

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/pace"
	"github.com/mapgw/mapgw/mcs"
)

// A peer is a receiver, as its sender knows it.
type peer struct {
	id       identity
	name     string
	address  string
	features features
	user     mcs.UserID
	enrolled bool      // was there after the transfer began, and so owes a result
	heard    time.Time // its last message
	left     time.Time // zero while it is present
	detached bool      // its last messages may still come, but it will say no more
	answered round
	lacks    spans
	report   report
	passes   int
	finished bool
	failures []Failure
	access   access
	latest   Traffic // since its last hello

	pace     *pace.Receiver // nil unless it echoes marks, and is on the channel
	namedFor hindrance
	namedAt  time.Time

	history
}

// history is what still holds of a receiver after it has said hello again.
type history struct {
	pausedFor bool        // the stream has paused for it once
	behind    bool        // it is to stay off the channel until the others are served
	trial     *pace.Trial // of whether it should
	earlier   Traffic     // before its last hello
}

func (p *peer) present() bool { return p.left.IsZero() }
func (p *peer) active() bool  { return p.present() && !p.finished && !p.behind }

// A finished receiver still gets the stream, and so can hold it back.
func (p *peer) onChannel() bool { return p.present() && !p.behind }
func (p *peer) paced() bool     { return p.onChannel() && p.pace != nil }

func (p *peer) traffic() Traffic { return p.earlier.plus(p.latest) }

// label returns a peer's name, and with it whatever tells it from others of that name.
func (r *roster) label(p *peer) string {
	namesakes, sameAddress := 0, 0
	for _, other := range r.peers {
		counts := other.present() || other.enrolled
		if other == p || other.name != p.name || !counts {
			continue
		}
		namesakes++
		if other.address == p.address {
			sameAddress++
		}
	}
	switch {
	case namesakes == 0:
		return p.name
	case p.address == "":
		return fmt.Sprintf("%s (user %d)", p.name, p.user)
	case sameAddress > 0:
		return fmt.Sprintf("%s (%s, user %d)", p.name, p.address, p.user)
	}
	return fmt.Sprintf("%s (%s)", p.name, p.address)
}

func (r *roster) notice(p *peer, detail string) { r.observer.notice(r.label(p), detail) }

// introduce tells who has come, and what it will not get.
func (r *roster) introduce(p *peer) {
	detail := "is here"
	if p.address != "" && r.label(p) == p.name {
		detail += ", at " + p.address
	}
	if !r.begun {
		detail += fmt.Sprintf(": %d of %d", r.count((*peer).present), r.expected)
	}
	r.notice(p, detail)
	if !p.features.has(ownFeatures) {
		r.notice(p, "is an older mapgw: it needs each file hashed first and sent in full, and cannot be left behind")
	}
	for _, lack := range unagreed(r.features, p.features) {
		r.notice(p, "differs, so "+lack)
	}
}

func (r *roster) results() []Outcome {
	outcomes := []Outcome{}
	for _, p := range r.peers {
		if !p.enrolled {
			continue
		}
		o := Outcome{
			Name: r.label(p), Address: p.address, Path: p.access.path(p.traffic()), State: Unfinished, Failures: p.failures,
			Files: p.report.files, Bytes: p.report.bytes, Failed: max(p.report.failed, int64(len(p.failures))),
		}
		switch settled := p.finished && p.report.settled.covers(r.batches); {
		case settled && o.Failed == 0:
			o.State = Complete
		case settled:
			o.State = Incomplete
		case !p.present():
			o.State = Lost
		}
		outcomes = append(outcomes, o)
	}
	slices.SortFunc(outcomes, func(a, b Outcome) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.State, b.State)) })
	return outcomes
}
