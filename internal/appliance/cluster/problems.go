package cluster

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
)

// problems holds what an operator should know of now, by subject, and logs each
// change once.
type problems struct {
	log *slog.Logger

	mu      sync.Mutex
	current map[string]string
}

// set records a problem, or with no text its end.
func (p *problems) set(subject, text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch old := p.current[subject]; text {
	case old:
	case "":
		delete(p.current, subject)
		p.log.Info("cluster problem is over", "problem", old)
	default:
		p.current[subject] = text
		p.log.Warn("cluster problem", "problem", text)
	}
}

// Problems returns what keeps the cluster from working as it should.
func (c *Cluster) Problems() []string {
	c.problems.mu.Lock()
	defer c.problems.mu.Unlock()
	return slices.Sorted(maps.Values(c.problems.current))
}
