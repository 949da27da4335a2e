package admin

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
)

// This file shows the services that a gateway runs: in the findings, the tables, the metrics and the page.

// A Service is a relay, share or view from the gateway's configuration.
type Service struct {
	Kind    string        `json:"kind"`
	Channel mcs.ChannelID `json:"channel"`
	Name    string        `json:"name"` // the addresses in its table
	service.Status
	Rates
}

// Rates are a service's counts in the last second.
type Rates struct {
	InRate    float64 `json:"in_rate"`
	OutRate   float64 `json:"out_rate"`
	FrameRate float64 `json:"frame_rate"`
}

// RatesBetween returns the rates from one status of a service to a later one.
func RatesBetween(before, now *service.Status, elapsed time.Duration) Rates {
	rate := func(before, now uint64) float64 {
		return rounded(perSecond(now-min(before, now), max(elapsed, time.Millisecond)))
	}
	return Rates{rate(before.InBytes, now.InBytes), rate(before.OutBytes, now.OutBytes), rate(before.Frames, now.Frames)}
}

// checkServices only warns, since the gateway's own work goes on.
func (all *Findings) checkServices(d *Domain) {
	for _, s := range d.Services {
		if s.Problem != "" {
			all.Warn(CheckService, fmt.Sprintf("domain %s: %s on channel %d (%s): %s", d.Name, s.Kind, s.Channel, s.Name, s.Problem),
				fmt.Sprintf("it keeps trying; mend the cause, or its [[%s]] table and reload", s.Kind))
		}
	}
}

// source says what a service shows or carries.
func (s *Service) source() string {
	switch {
	case s.Width > 0:
		return fmt.Sprintf("%s, %dx%d", cmp.Or(clip(s.Presenter, longestNote), "a screen"), s.Width, s.Height)
	case s.Sources > 0:
		return several(s.Sources, "source")
	}
	return ""
}

// turnedAway says how many viewers a service has refused or dropped, if any.
func (s *Service) turnedAway() string {
	if s.ViewersRefused == 0 && s.ViewersDropped == 0 {
		return "-"
	}
	return fmt.Sprintf("%d refused, %d dropped", s.ViewersRefused, s.ViewersDropped)
}

func (r *report) services(d *Domain) {
	rate := func(n float64) string { return text.Bytes(int64(n)) + "/s" }
	var services, viewers table
	for _, s := range d.Services {
		services.add(s.Kind+" "+s.Name, s.Channel, s.State, cmp.Or(s.source(), "-"), len(s.Viewers),
			rate(s.InRate), rate(s.OutRate), s.Dropped, s.turnedAway())
		for _, v := range s.Viewers {
			viewers.add(v.Address, s.Channel, v.Protocol, text.Bytes(v.SentBytes), v.Dropped)
		}
	}
	r.table("SERVICE CHANNEL STATE SOURCE VIEWERS IN OUT DROPPED TURNED-AWAY", services)
	r.table("VIEWER CHANNEL PROTOCOL SENT DROPPED", viewers)
}

var (
	serviceLabels = []string{"domain", "channel", "kind", "name"}

	serviceProblems = gauge("service_problems", "1 while something keeps the service from working.", serviceLabels...)
	serviceSources  = gauge("service_sources", "Presenters or senders that feed the service.", serviceLabels...)
	serviceViewers  = gauge("service_viewers", "Viewers and players that the service sends to.", serviceLabels...)
	serviceIn       = counter("service_in_bytes_total", "Bytes that the service has taken in.", serviceLabels...)
	serviceOut      = counter("service_out_bytes_total", "Bytes that the service has given out.", serviceLabels...)
	serviceFrames   = counter("service_frames_total", "Pictures or datagrams.", serviceLabels...)
	serviceRepaired = counter("service_repaired_total", "Pieces of live data that were lost, and came in time after all.", serviceLabels...)
	serviceDropped  = counter("service_dropped_total", "Messages given up for the service, or for one of its viewers.", serviceLabels...)
	serviceRefused  = counter("service_refused_total", "Datagrams that a relay has refused, for their sender or as a loop.", serviceLabels...)

	viewersRefused = counter("service_viewers_refused_total", "Callers that the service has not let in.", serviceLabels...)
	viewersDropped = counter("service_viewers_dropped_total", "Viewers that the service has disconnected for a fault of theirs.", serviceLabels...)
)

// services sums those that have the same labels.
func (out scrape) services(d *Domain) {
	type key struct {
		family              family
		channel, kind, name string
	}
	sums := map[key]uint64{}
	for _, s := range d.Services {
		for f, n := range map[family]uint64{
			serviceProblems: uint64(bit(s.Problem != "")), serviceSources: uint64(s.Sources), serviceViewers: uint64(len(s.Viewers)),
			serviceIn: s.InBytes, serviceOut: s.OutBytes, serviceFrames: s.Frames, serviceRepaired: s.Repaired, serviceDropped: s.Dropped,
			serviceRefused: s.Refused,
			viewersRefused: s.ViewersRefused, viewersDropped: s.ViewersDropped,
		} {
			sums[key{f, strconv.Itoa(int(s.Channel)), s.Kind, s.Name}] += n
		}
	}
	for k, n := range sums {
		emit(out, k.family, n, d.Name, k.channel, k.kind, k.name)
	}
}

type serviceRow struct {
	Kind    string        `json:"kind"`
	Name    string        `json:"name"`
	Channel mcs.ChannelID `json:"channel"`
	State   string        `json:"state"`
	Source  string        `json:"source"`
	Viewers int           `json:"viewers"`
	Dropped uint64        `json:"dropped"`
	Rates
	TurnedAway string `json:"turned_away"`
}

type viewerRow struct {
	Channel mcs.ChannelID `json:"channel"`
	service.Viewer
}

func listServices(d *Domain) (listing[serviceRow], listing[viewerRow]) {
	var services []serviceRow
	var viewers []viewerRow
	for _, s := range d.Services {
		services = append(services, serviceRow{
			Kind: text.Quote(s.Kind), Name: text.Quote(s.Name), Channel: s.Channel, State: text.Quote(s.State), Source: text.Quote(s.source()),
			Viewers: len(s.Viewers), Dropped: s.Dropped, Rates: s.Rates, TurnedAway: s.turnedAway(),
		})
		for _, v := range s.Viewers {
			v.Address = text.Quote(v.Address)
			v.Protocol = text.Quote(v.Protocol)
			viewers = append(viewers, viewerRow{s.Channel, v})
		}
	}
	return firstOf(services), firstOf(viewers)
}
