package mapnet

import (
	"net"
	"time"

	"github.com/mapgw/mapgw/multicast/probe"
)

// ProbeResult says who hears whom by multicast.
type ProbeResult = probe.Result

// A prober is a layer's part in probes. It belongs to the domain's goroutine.
type prober struct{ agent *probe.Agent }

func (p *prober) get(l *layer, n *Node) *probe.Agent {
	if p.agent == nil {
		p.agent = probe.NewAgent(func(body []byte) {
			l.domain.Post(func(time.Time) {
				l.broadcast(body)
				p.deliver(l, n, l.interfaces(), body)
			})
		})
	}
	return p.agent
}

func (p *prober) deliver(l *layer, n *Node, interfaces []*net.Interface, body []byte) {
	p.get(l, n).Deliver(body, func() probe.Node {
		node := probe.Node{Name: n.cfg.Name, TTL: n.cfg.TTL}
		for _, ifi := range interfaces {
			node.Interfaces = append(node.Interfaces, ifi.Name)
		}
		for _, nw := range l.islands {
			node.Neighbours += len(nw.island.Peers())
		}
		return node
	})
}

func (p *prober) stop() {
	if p.agent != nil {
		p.agent.Close()
	}
}
