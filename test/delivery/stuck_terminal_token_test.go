package delivery

import (
	"bytes"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

const tokenMessageSize = 16000

func (s *stuckTerminal) grab() bool {
	return confirmOf[*mcspdu.TokenGrabConfirm](s, &mcspdu.TokenGrabRequest{Initiator: s.id, Token: 1}).Result == mcspdu.ResultSuccessful
}

// sendAndClose sends until a write blocks, and returns how many messages went whole.
func (s *stuckTerminal) sendAndClose() (sent int64) {
	c := s.tcs[mcs.High].conn.NetConn()
	for {
		tsdu := s.encode(&mcspdu.Data{
			Initiator: s.id, Channel: rig.Channel, Priority: mcspdu.PriorityHigh, Begin: true, End: true,
			UserData: rig.AppendMessage(nil, sent, tokenMessageSize),
		})
		rig.Must(s.t, c.SetWriteDeadline(time.Now().Add(500*time.Millisecond)))
		if _, err := c.Write(x224.AppendTSDU(nil, tsdu, x224.DefaultTPDUSize)); err != nil {
			break
		}
		sent++
	}
	for _, tc := range s.tcs {
		rig.Must(s.t, tc.conn.NetConn().Close())
	}
	return sent
}

func (s *stuckTerminal) expectMessage(n int64) {
	s.t.Helper()
	p, err := mcspdu.Decode(mcspdu.Version2, s.tcs[mcs.High].read())
	rig.Must(s.t, err)
	if d, ok := p.(*mcspdu.Data); !ok || !bytes.Equal(d.UserData, rig.AppendMessage(nil, n, tokenMessageSize)) {
		s.t.Fatalf("in place of message %d came another %s", n, p.Name())
	}
}

func TestATokenIsFreeBeforeASlowReaderHasAllThatItsHolderSent(t *testing.T) {
	t.Parallel()
	for name, multicast := range map[string]string{"multicast": "", "multicast off": multicastOff} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSiteWith(t, rig.Shape{-1, 0, 0}, rig.Config{Multicast: multicast, Domain: "[limits]\nstall_timeout = \"6s\""})
			h := site.LAN.AddHost("terminals")
			holder, slow := joinStuck(t, h, site.Gateways[1]), joinStuck(t, h, site.Gateways[2])
			if !holder.grab() {
				t.Fatal("the token is not free at the start")
			}
			sent := holder.sendAndClose()
			closed := time.Now()
			var read int64
			for ; !slow.grab(); read++ {
				const roundsInStallTimeout = 60 // or fewer, on a busy machine
				if read >= min(roundsInStallTimeout, sent/2) {
					t.Fatalf("the token is still held after %d of %d messages", read, sent)
				}
				slow.expectMessage(read)
				time.Sleep(100 * time.Millisecond)
			}
			t.Logf("free after %v, and %d of %d messages", time.Since(closed), read, sent)
			for ; read < sent; read++ {
				slow.expectMessage(read)
			}
		})
	}
}
