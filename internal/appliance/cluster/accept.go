package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/mcs"
)

// requestPrefix tells a gateway's user data from any other caller's.
const requestPrefix = "mapgw cluster\x00"

// An admission is a call that waits for a placer's verdict.
type admission struct {
	request request
	address string
	answer  chan<- answer
}

// IsMemberCall reports whether a call is one by which the cluster forms its tree, or an
// orphan returns to it.
func IsMemberCall(call mcs.Incoming) bool {
	return begins(call, requestPrefix) || begins(call, engine.RejoinUserData)
}

func begins(call mcs.Incoming, prefix string) bool {
	return bytes.HasPrefix(call.UserData, []byte(prefix)) && call.Scheme == "map" && !call.Downward
}

// Accept judges the calls by which the cluster forms its tree, and lets all else pass: the
// domain itself judges an orphan. It belongs in mcs.Config.Accept. A nil Cluster refuses the former.
func (c *Cluster) Accept(ctx context.Context, call mcs.Incoming) ([]byte, error) {
	if !begins(call, requestPrefix) {
		return nil, nil
	}
	var p *placer
	if c != nil {
		p = c.placer(call.Domain)
	}
	if p == nil {
		return nil, errors.New("the caller's cluster does not place this domain here")
	}
	r, err := unmarshal[request](call.UserData[len(requestPrefix):])
	if err != nil {
		return nil, fmt.Errorf("the calling gateway cannot be understood: %w", err)
	}
	verdict := make(chan answer, 1)
	select {
	case p.admissions <- admission{r, call.Peer.String(), verdict}:
	case <-c.ctx.Done():
		return nil, errors.New("this gateway is leaving the cluster")
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	a := <-verdict
	if a.Refusal != "" {
		err = errors.New(a.Refusal)
	}
	return marshal(a), err
}
