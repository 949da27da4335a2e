package admin

import (
	"context"
	"runtime"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mapgw/mapgw/internal/codec/text"
)

// A family is the description of a metric. Once released, none may change.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

var families []family

func declare(kind prometheus.ValueType, name, help string, labels []string) family {
	f := family{prometheus.NewDesc("mapgw_"+name, help, labels, nil), kind}
	families = append(families, f)
	return f
}

func gauge(name, help string, labels ...string) family {
	return declare(prometheus.GaugeValue, name, help, labels)
}

func counter(name, help string, labels ...string) family {
	return declare(prometheus.CounterValue, name, help, labels)
}

var (
	buildInfo         = gauge("build_info", "Always 1.", "version", "goversion")
	healthy           = gauge("healthy", "1 if /healthz answers 200.")
	reloadSuccessful  = gauge("config_last_reload_successful", "0 if the last reload was refused.")
	clusterMembers    = gauge("cluster_members", "Live gateways, this one among them.")
	missingMembers    = gauge("cluster_missing_members", "Gateways that should be members and are not.")
	findings          = gauge("findings", "What is wrong, as mapgw status lists it.", "check", "severity")
	keyRefusals       = counter("key_refusals_total", "Calls refused for a wrong or missing key.")
	limitRefusals     = counter("limit_refusals_total", "Calls refused for being past a limit.")
	logDropped        = counter("log_dropped_total", "Log lines left out by the rate limit, or for want of a reader.")
	datagramsRejected = counter("datagrams_rejected_total", "Datagrams dropped as altered, replayed or foreign.", "reason")

	isTop          = gauge("top", "1 if this gateway is the top provider.", "domain")
	uplinkDown     = gauge("uplink_down", "1 while the configured uplink is being dialled.", "domain")
	survivesLoss   = gauge("survives_loss", "1 if the domain can survive the loss of a gateway.", "domain")
	treeRepairs    = counter("tree_repairs_total", "Repairs of the tree and planned moves that this gateway has taken part in.", "domain")
	connections    = gauge("connections", "MCS connections.", "domain")
	users          = gauge("users", "Users at and below this gateway.", "domain")
	channels       = gauge("channels", "Channels in use at and below this gateway.", "domain")
	tokens         = gauge("tokens", "Tokens in use at and below this gateway.", "domain")
	groups         = gauge("groups", "Multicast groups.", "domain")
	flows          = gauge("flows", "MAP flows, by the path on which they come.", "domain", "path")
	queuedBytes    = gauge("queued_bytes", "Bytes that wait to be sent, on all connections.", "domain")
	slowestBacklog = gauge("slowest_receiver_backlog_bytes", "The greatest backlog of any connection, if one has any.", "domain", "peer")
	recentDrops    = gauge("recent_drops", "Drops of the peer as too slow that the gateway still remembers.", "domain", "peer")
	unicastBytes   = counter("unicast_bytes_total", "Bytes sent to one neighbour in an island, data and control alike.", "domain")
	multicastBytes = counter("multicast_bytes_total", "Bytes sent to groups for the first time.", "domain")
	repairBytes    = counter("repair_bytes_total", "Bytes sent to groups again, to repair loss.", "domain")
	savedBytes     = counter("saved_bytes_total", "Bytes of unicast copies not sent, since neighbours had them by multicast.", "domain")
	fallbacks      = counter("fallbacks_total", "Moves of a flow from multicast back to unicast.", "domain")
)

// A collector takes one snapshot per scrape, so the data path pays nothing for metrics.
type collector struct {
	source Source

	mu       sync.Mutex
	baseline baseline
	series   map[string]*series // by domain
}

func (*collector) Describe(descs chan<- *prometheus.Desc) {
	for _, f := range families {
		descs <- f.desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	// The snapshot is under the lock, since the baseline must see snapshots in order.
	c.mu.Lock()
	defer c.mu.Unlock()
	s, err := c.source(context.Background())
	if err != nil {
		out <- prometheus.NewInvalidMetric(healthy.desc, err)
		return
	}
	scrape(out).gateway(&s)
	before := c.series
	c.series = map[string]*series{}
	for i, g := range c.baseline.advance(&s) {
		d := &s.Domains[i]
		scrape(out).domain(d)
		scrape(out).services(d)
		c.series[d.Name] = before[d.Name].next(d, g)
		scrape(out).series(d.Name, c.series[d.Name])
	}
}

type scrape chan<- prometheus.Metric

func emit[N int | int64 | uint64](out scrape, f family, value N, labels ...string) {
	for i, l := range labels {
		labels[i] = text.Quote(l) // Prometheus takes only UTF-8, and people read /metrics in terminals
	}
	out <- prometheus.MustNewConstMetric(f.desc, f.kind, float64(value), labels...)
}

func (out scrape) gateway(s *Status) {
	emit(out, buildInfo, 1, s.Version, runtime.Version())
	emit(out, healthy, bit(len(s.Faults()) == 0))
	emit(out, reloadSuccessful, bit(s.RefusedReload == ""))
	emit(out, clusterMembers, len(s.Members))
	emit(out, missingMembers, len(s.Missing))
	kinds := map[Finding]int{}
	for _, f := range s.Findings {
		kinds[Finding{Check: f.Check, Severity: f.Severity}]++
	}
	for kind, n := range kinds {
		emit(out, findings, n, string(kind.Check), string(kind.Severity))
	}
	emit(out, keyRefusals, s.Security.RefusedConnections)
	emit(out, limitRefusals, s.LimitRefusals)
	emit(out, logDropped, s.DroppedLogLines)
	emit(out, datagramsRejected, s.Security.Altered, "altered")
	emit(out, datagramsRejected, s.Security.Replayed, "replayed")
	emit(out, datagramsRejected, s.foreignDatagrams(), "foreign")
}

// foreignDatagrams returns the greatest of the counts and not their sum, since each
// already includes the node's own count.
func (s *Status) foreignDatagrams() uint64 {
	n := s.Security.Foreign
	for _, d := range s.Domains {
		n = max(n, d.Counters.ForeignDatagrams)
	}
	return n
}

func (out scrape) domain(d *Domain) {
	emit(out, isTop, bit(d.Top), d.Name)
	emit(out, uplinkDown, bit(d.Uplink.State == UplinkDown), d.Name)
	emit(out, survivesLoss, bit(d.Survival.Survives), d.Name)
	emit(out, treeRepairs, d.Survival.Repairs, d.Name)
	emit(out, connections, len(d.Connections), d.Name)
	emit(out, users, d.Users, d.Name)
	emit(out, channels, d.Channels, d.Name)
	emit(out, tokens, d.Tokens, d.Name)
	emit(out, groups, len(d.Groups), d.Name)
	byPath := map[string]int{"local": 0, "unicast": 0, "multicast": 0}
	for _, f := range d.Flows {
		byPath[string(f.Path)]++
	}
	for path, n := range byPath {
		emit(out, flows, n, d.Name, path)
	}
	var queued int64
	for _, c := range d.Connections {
		queued += c.Queued
	}
	emit(out, queuedBytes, queued, d.Name)
	if d.Slowest.Bytes > 0 {
		emit(out, slowestBacklog, d.Slowest.Bytes, d.Name, peerLabel(d.Slowest.Gateway, d.Slowest.Peer))
	}
	for peer, n := range dropsByPeer(d) {
		emit(out, recentDrops, n, d.Name, peer)
	}
	emit(out, unicastBytes, d.Counters.UnicastBytes, d.Name)
	emit(out, multicastBytes, d.Counters.MulticastBytes, d.Name)
	emit(out, repairBytes, d.Counters.RepairBytes, d.Name)
	emit(out, savedBytes, d.Counters.SavedBytes, d.Name)
	emit(out, fallbacks, d.Counters.Fallbacks, d.Name)
}

// dropsByPeer gives the latest drops labels of their own. A user inside the gateway's own
// process has no address, and counts among the others.
func dropsByPeer(d *Domain) map[string]int {
	counts := map[string]int{}
	for _, drop := range slices.Backward(d.Dropped) {
		peer := peerLabel("", drop.Peer)
		noRoom := counts[peer] == 0 && len(counts) >= mostSeries
		if drop.Peer == "" || noRoom {
			peer = overflow
		}
		counts[peer] += drop.Count
	}
	return counts
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}
