package cluster

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"
)

// Two gateways behind different NATs cannot reach each other at all. Each sends its
// datagrams for the other by way of a member that both can reach.

const (
	// relayPrefix is followed by a member's id, and the datagram for it. The whole still
	// fits the least MTU of IPv6.
	relayPrefix = "mapgw relay\x00"
	idLength    = 8
	// relayLife is how long after its last answer a member is trusted to relay.
	relayLife = 2 * translatedPause
)

// A relay is the way to a member that has never answered a greeting.
type relay struct {
	via netip.AddrPort
	to  gatewayID
}

// planRelays returns none unless this gateway is behind a NAT. Elsewhere a member's
// silence is a fault, which memberlist must see.
func (n *natTransport) planRelays(now time.Time, peers []peer) map[netip.AddrPort]relay {
	var via netip.AddrPort
	for _, p := range peers {
		if a := n.acquaintance(p.ID); a.translated && now.Sub(a.answered) <= relayLife {
			via = p.gossip
			break
		}
	}
	if !via.IsValid() {
		return nil
	}
	relays := map[netip.AddrPort]relay{}
	for _, p := range peers {
		// A member of the first release never answers, but may well take calls. One whose
		// entries have yet to come may be waiting for the relay to bring them.
		firstRelease := n.c.dir.value(p.ID, keyIDs) != nil && !n.takesGreetings(p)
		if n.acquaintance(p.ID).answered.IsZero() && !firstRelease {
			relays[p.gossip] = relay{via: via, to: p.ID}
		}
	}
	return relays
}

func (r relay) wrap(datagram []byte) []byte {
	return append(binary.BigEndian.AppendUint64([]byte(relayPrefix), uint64(r.to)), datagram...)
}

func isRelayed(b []byte) bool {
	return bytes.HasPrefix(b, []byte(relayPrefix)) && len(b) > len(relayPrefix)+idLength
}

// passOn relays only from a member behind a NAT, and only to a member. The receiver
// checks the datagram itself, as it does any other.
func (n *natTransport) passOn(packet *memberlist.Packet) {
	body := packet.Buf[len(relayPrefix):]
	datagram := body[idLength:]
	to, member := n.c.dir.peer(gatewayID(binary.BigEndian.Uint64(body)))
	ours := isGreeting(datagram) || isRelayed(datagram)
	if member && !ours && n.isDetour(packet.From.String()) {
		_, _ = n.writeDirectly(datagram, to.gossip.String()) // gossip makes up for a loss
	}
}

func (n *natTransport) isDetour(address string) bool {
	from, _ := netip.ParseAddrPort(address) // an invalid one is no detour
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, d := range n.detours {
		if d.via == from {
			return true
		}
	}
	return false
}

func (n *natTransport) relayTo(address string) (relay, bool) {
	advertised, _ := netip.ParseAddrPort(address) // an invalid one has no relay
	n.mu.Lock()
	defer n.mu.Unlock()
	r, ok := n.relays[advertised]
	return r, ok
}

// WriteTo sends one of memberlist's datagrams by the way that leads to the member.
func (n *natTransport) WriteTo(b []byte, address string) (time.Time, error) {
	if r, ok := n.relayTo(address); ok {
		return n.writeDirectly(r.wrap(b), r.via.String())
	}
	return n.writeDirectly(b, address)
}

// standIn returns whom to call in place of a member. Memberlist calls one at random to
// exchange all that both know, and any other that can be called does as well.
func (n *natTransport) standIn(address string) string {
	if r, ok := n.relayTo(address); ok {
		return r.via.String()
	}
	return address
}
