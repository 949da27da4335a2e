package gateway

import (
	"context"
	"fmt"
	"strings"

	"github.com/mapgw/mapgw/netcfg"
)

// problems says what keeps the gateway from doing all that its configuration asks.
func (g *Gateway) problems() (problems []string) {
	cfg := g.Config()
	if m := cfg.Multicast; m.Enabled && m.Interface != "" {
		if err := netcfg.Usable(m.Interface); err != nil {
			problems = append(problems, fmt.Sprintf("waiting for multicast.interface: %v", err))
		}
	}
	for _, l := range g.listen.all() {
		if _, err := l.state(); err != nil {
			problems = append(problems, fmt.Sprintf("waiting for the address of %s: %v", l.key, err))
		}
	}
	problems = append(problems, g.manager.Problems()...)
	if c := g.cluster.Load(); c != nil {
		problems = append(problems, c.Problems()...)
	}
	for _, d := range g.allDomains() {
		if problem := d.place.problem(); problem != "" {
			problems = append(problems, problem)
		}
	}
	return problems
}

// Headline sums the gateway's health up in one line, for a service manager.
func (g *Gateway) Headline() string {
	line := "serving"
	if problems := g.problems(); len(problems) > 0 {
		line = "degraded: " + strings.Join(problems, "; ")
	}
	if cause := g.refusedReload.Load(); cause != nil {
		line += "; reload refused: " + *cause
	}
	return strings.ReplaceAll(line, "\n", "; ")
}

// Alive returns nil if every domain answers. One that has ended in a stop counts as
// alive, so that a watchdog lets the others drain.
func (g *Gateway) Alive(ctx context.Context) error {
	for _, d := range g.allDomains() {
		if _, err := d.Status(ctx); err != nil && (g.ctx.Err() == nil || ctx.Err() != nil) {
			return fmt.Errorf("domain %s: %w", d.Name(), err)
		}
	}
	return nil
}
