package island

import (
	"errors"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
)

// A sender that changes channel with every small message would need a packet and a permit
// for each. Instead the point of entry packs each flow's share of a batch together, and one
// Order says in which turns the MCSPDUs are to be delivered.

var errTurns = errors.New("an order's turns do not match the packets that it permits")

// deliverInTurns delivers the parts of a batch, all of which have arrived.
func (l *Link) deliverInTurns(parts []part, turns []byte) error {
	is := l.is
	first := parts[0].flow.in
	for _, p := range parts {
		if err := p.flow.in.gatherPart(p); err != nil {
			return err
		}
		if in := p.flow.in; in.entering != first.entering || in.relays() != first.relays() {
			return errors.New("an order mixes flows that are relayed with flows that are not")
		}
	}
	for _, p := range parts {
		p.flow.in.meetBarrier()
		p.flow.in.route()
	}
	is.permit(parts, turns)

	for len(is.assemblies) < len(parts) {
		is.assemblies = append(is.assemblies, nil)
	}
	holds := make([]*credit.Hold, 0, len(parts))
	var err error
	for i, p := range parts {
		in := p.flow.in
		err = errors.Join(err, in.relayAndAssemble(&is.assemblies[i]))
		holds = append(holds, in.ledger.track(p.flow.log.next.Packet, p.packets*p.flow.size))
	}
	var decoded []mcspdu.Data
	if err == nil {
		decoded, err = is.decodeInTurns(parts, turns)
	}
	first.handToMCS(decoded, joinHolds(holds))
	clear(decoded)
	for _, p := range parts {
		p.flow.in.forgetPDUs()
	}
	return err
}

// gatherPart gathers the packets of a part, which must be the next that wait.
func (in *inLeg) gatherPart(p part) error {
	f := in.flow
	isNext := in.opened && !f.ended && f.log.next.Packet == p.barrier.Packet()
	if !isNext || f.key.Unreliable || p.packets < 1 || p.packets > in.waiting.Len() {
		return errTurns
	}
	for range p.packets {
		in.gatherWaiting()
	}
	return nil
}

// decodeInTurns decodes the parts' assembled PDUs in the order of their turns, up to the
// first that is wrong.
func (is *Island) decodeInTurns(parts []part, turns []byte) ([]mcspdu.Data, error) {
	is.pdus = slices.Grow(is.pdus[:0], len(turns))
	decoded := is.pdus
	used := make([]int, len(parts))
	for _, turn := range turns {
		in := parts[turn].flow.in
		if used[turn] == len(in.pdus) {
			return decoded, errTurns
		}
		d := &decoded[:len(decoded)+1][len(decoded)]
		if err := in.decode(in.pdus[used[turn]], d, nil); err != nil {
			return decoded, err
		}
		d.Stamp = in.stamps.of(used[turn])
		used[turn]++
		if in.passes(d) {
			decoded = decoded[:len(decoded)+1]
		}
	}
	for i, p := range parts {
		if used[i] != len(p.flow.in.pdus) {
			return decoded, errTurns
		}
	}
	return decoded, nil
}
