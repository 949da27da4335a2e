package gateway

import (
	"context"
	"errors"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/cluster"
	"github.com/mapgw/mapgw/internal/mcs/engine"
)

const (
	// handOverTime bounds the drain of a gateway that is stopping.
	handOverTime = 4 * time.Second
	gossipTime   = 400 * time.Millisecond
)

var errNoCluster = errors.New("this gateway is in no cluster")

// drain leaves the gateway as willing to have children as it was, if it fails.
func (g *Gateway) drain(ctx context.Context, action admin.DrainAction) error {
	c := g.cluster.Load()
	if c == nil {
		return errNoCluster
	}
	if action == admin.DrainUndo {
		g.log.Info("drain undone on request")
		return c.Undrain(ctx)
	}
	wasDraining := c.Draining()
	err := drainForGood(ctx, c)
	if err == nil {
		g.log.Info("drained on request")
		return nil
	}
	g.log.Warn("cannot drain", "cause", err)
	if !wasDraining {
		_ = c.Undrain(g.ctx) // It fails only if the gateway is stopping.
	}
	return err
}

// drainForGood drains twice, since the others may pick this gateway until gossip has told them.
func drainForGood(ctx context.Context, c *cluster.Cluster) error {
	if err := c.Drain(ctx); err != nil {
		return err
	}
	select {
	case <-time.After(gossipTime):
	case <-ctx.Done():
	}
	if !c.Draining() {
		return cluster.ErrUndone
	}
	return c.Drain(ctx)
}

// handOver comes before the listeners close. If the others are stopping too, they may have
// to call this gateway for the data in flight to get through.
func (g *Gateway) handOver(ctx context.Context) {
	c := g.cluster.Load()
	if c == nil || ctx.Err() != nil || g.ctx.Err() != nil {
		return
	}
	bounded, cancel := context.WithTimeout(ctx, handOverTime)
	defer cancel()
	if err := c.Drain(bounded); err != nil {
		g.log.Warn("stopping without handing over", "cause", err)
	}
	(*engine.Provider)(g.provider).Retire(ctx)
}

func (g *Gateway) survival(d *domain) admin.Survival {
	c := g.cluster.Load()
	if c == nil {
		return admin.Survival{Reason: errNoCluster.Error()}
	}
	p, isPlaced := c.Placement(d.Name())
	if !isPlaced {
		return admin.Survival{Reason: "the cluster does not place a passthrough domain"}
	}
	return admin.Survival{Survives: p.Fragile == "", Reason: p.Fragile, Repairs: p.Repairs}
}
