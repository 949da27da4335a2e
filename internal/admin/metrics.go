package admin

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
)

// A metric is one number per domain.
type metric struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(*Domain) float64
}

func describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("mapgw_"+name, help, []string{"domain"}, nil)
}

func gauge(name, help string, value func(*Domain) int) metric {
	return metric{describe(name, help), prometheus.GaugeValue, func(d *Domain) float64 { return float64(value(d)) }}
}

func counter(name, help string, value func(*Domain) uint64) metric {
	return metric{describe(name, help), prometheus.CounterValue, func(d *Domain) float64 { return float64(value(d)) }}
}

var metrics = []metric{
	gauge("top", "1 if this gateway is the domain's top provider.", func(d *Domain) int { return bit(d.Top) }),
	gauge("uplink_down", "1 if the configured uplink is being dialled.", func(d *Domain) int { return bit(d.Uplink.State == UplinkDown) }),
	gauge("connections", "MCS connections.", func(d *Domain) int { return len(d.Connections) }),
	gauge("users", "Users at and below this gateway.", func(d *Domain) int { return d.Users }),
	gauge("channels", "Channels in use at and below this gateway.", func(d *Domain) int { return d.Channels }),
	gauge("tokens", "Tokens in use at and below this gateway.", func(d *Domain) int { return d.Tokens }),
	gauge("flows", "MAP flows.", func(d *Domain) int { return len(d.Flows) }),
	gauge("groups", "Multicast groups.", func(d *Domain) int { return len(d.Groups) }),
	counter("unicast_bytes_total", "Octets sent to one neighbour, data and control alike.", func(d *Domain) uint64 { return d.Counters.UnicastBytes }),
	counter("multicast_bytes_total", "Octets sent to groups for the first time.", func(d *Domain) uint64 { return d.Counters.MulticastBytes }),
	counter("repair_bytes_total", "Octets sent to groups again, to repair loss.", func(d *Domain) uint64 { return d.Counters.RepairBytes }),
	counter("saved_bytes_total", "Octets not sent to neighbours, which had them by multicast.", func(d *Domain) uint64 { return d.Counters.SavedBytes }),
	counter("fallbacks_total", "Moves of a flow from multicast back to unicast.", func(d *Domain) uint64 { return d.Counters.Fallbacks }),
	counter("foreign_datagrams_total", "Datagrams ignored because they were of no known group.", func(d *Domain) uint64 { return d.Counters.ForeignDatagrams }),
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}

// A collector takes one snapshot per scrape, so the data path pays nothing for metrics.
type collector struct{ source Source }

func (collector) Describe(descs chan<- *prometheus.Desc) {
	for _, m := range metrics {
		descs <- m.desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), snapshotTimeout)
	defer cancel()
	s, err := c.source(ctx)
	if err != nil {
		out <- prometheus.NewInvalidMetric(metrics[0].desc, err)
		return
	}
	for i := range s.Domains {
		d := &s.Domains[i]
		for _, m := range metrics {
			out <- prometheus.MustNewConstMetric(m.desc, m.kind, m.value(d), d.Name)
		}
	}
}
