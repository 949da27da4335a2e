package domain

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A move is an octet that picks who acts and what else happens, a length, and a PDU
// in version 3.
func moves(script []byte) func(yield func(byte, mcspdu.PDU) bool) {
	return func(yield func(byte, mcspdu.PDU) bool) {
		for rest := script; len(rest) >= 2; {
			choice := rest[0]
			octets := rest[2:min(len(rest), 2+int(rest[1]))]
			rest = rest[2+len(octets):]
			p, err := mcspdu.Decode(mcspdu.Version3, slices.Clone(octets))
			if err != nil {
				continue
			}
			narrow(reflect.ValueOf(p))
			if !yield(choice, p) {
				return
			}
		}
	}
}

// narrow folds the ids in a PDU onto a few, so that they meet those in use.
func narrow(v reflect.Value) {
	switch v.Type() {
	case reflect.TypeFor[userID]():
		if v.Uint() != 0 {
			v.SetUint(mcspdu.MinDynamicID + v.Uint()%6)
		}
	case reflect.TypeFor[channelID]():
		if v.Uint() < mcspdu.MinDynamicID {
			v.SetUint(v.Uint() % 3)
		} else {
			v.SetUint(mcspdu.MinDynamicID + v.Uint()%10)
		}
	case reflect.TypeFor[tokenID]():
		v.SetUint(1 + v.Uint()%3)
	}
	switch kind := v.Kind(); {
	case kind == reflect.Pointer && !v.IsNil():
		narrow(v.Elem())
	case kind == reflect.Struct:
		for i := range v.NumField() {
			narrow(v.Field(i))
		}
	case kind == reflect.Slice:
		for i := range v.Len() {
			narrow(v.Index(i))
		}
	}
}

// addMoves seeds f with runs of the vectors of the PDUs that fit.
func addMoves(f *testing.F, fits func(mcspdu.PDU) bool) {
	vectors := slices.DeleteFunc(asntest.Vectors(f, "v3"), func(v asntest.Vector) bool {
		p, err := mcspdu.Decode(mcspdu.Version3, v.Encoded)
		return err != nil || len(v.Encoded) > 255 || !fits(p)
	})
	r := rand.New(rand.NewPCG(1, 125))
	for range 100 {
		var script []byte
		for range 30 {
			v := vectors[r.IntN(len(vectors))]
			script = append(append(script, byte(r.Uint32()), byte(len(v.Encoded))), v.Encoded...)
		}
		f.Add(byte(r.Uint32()), script)
	}
}

// utter says p as far as the link's version and PDU size let it.
func (p *peer) utter(pdu mcspdu.PDU) {
	octets, err := mcspdu.Append(nil, p.link.Version(), pdu)
	if err != nil || len(octets) > p.m.Parameters().MaxMCSPDUSize {
		return
	}
	pdu, err = mcspdu.Decode(p.link.Version(), octets)
	must(p.t, err)
	p.say(pdu)
}

func rises(p mcspdu.PDU) bool {
	m := machine(Config{})
	return m.fromBelow(m.Attach(&mute{}), p) == nil
}

type mute struct{}

func (*mute) SendControl(mcspdu.PDU) {}
func (*mute) SendData(*Run)          {}
func (*mute) Close(error)            {}

// FuzzFromBelow checks that whatever lower peers say costs no one else a connection:
// neither the two providers between them, nor a bystander.
func FuzzFromBelow(f *testing.F) {
	addMoves(f, func(p mcspdu.PDU) bool {
		d, isData := p.(*mcspdu.Data)
		return (isData && !d.Indication) || rises(p)
	})
	f.Fuzz(func(t *testing.T, setup byte, script []byte) {
		n := &network{t: t}
		cfg := Config{Target: parameters{MaxMCSPDUSize: 1056}, Minimum: parameters{ProtocolVersion: 1}, Maximum: parameters{MaxMCSPDUSize: 1056}}
		if setup&4 != 0 {
			cfg.Maximum.MaxUserIDs = 6
			cfg.Maximum.MaxChannelIDs = 9
			cfg.Maximum.MaxTokenIDs = 2
		}
		top := n.add("top", cfg)
		cfg.Maximum.ProtocolVersion = max(1, int(setup&3))
		lower := n.add("lower", cfg)
		must(t, n.connect(lower, top, false))
		n.run()
		join := func(at *node, v mcspdu.Version) *peer {
			if at == lower {
				v = min(v, lower.up.link.Version())
			}
			p := below(t, at.Machine, v, nil)
			p.say(&mcspdu.AttachUserRequest{})
			n.run()
			return p
		}
		bystander := join(top, mcspdu.Version2)
		id := one[*mcspdu.AttachUserConfirm](bystander).Initiator
		bystander.say(&mcspdu.ChannelJoinRequest{Initiator: id, Channel: 1})
		homes := [...]*node{top, lower, lower}
		var peers [len(homes)]*peer
		for choice, p := range moves(script) {
			i := int(choice&15) % len(peers)
			if peers[i] == nil || peers[i].link.Ended() {
				peers[i] = join(homes[i], mcspdu.Version(min(3, 1+int(choice>>6))))
			}
			peers[i].utter(p)
			if choice&16 != 0 {
				n.run()
			}
		}
		n.run()
		if bystander.closed || top.userOn(bystander.link, id) == nil || lower.Top() {
			t.Fatalf("the bystander's connection ended with %v; the lower provider is cut off: %v", bystander.cause, lower.Top())
		}
		for _, p := range append(peers[:], bystander) {
			if p != nil {
				p.m.Drop(p.link)
			}
		}
		n.run()
		lower.up.cut()
		n.run()
		wantEmpty(t, top.Machine)
		wantEmpty(t, lower.Machine)
	})
}

// FuzzFromAbove lets a higher provider say anything, during a merge or after one. The
// machine must send only what can be encoded, and keep nothing once its links are gone.
func FuzzFromAbove(f *testing.F) {
	addMoves(f, always)
	f.Fuzz(func(t *testing.T, setup byte, script []byte) {
		m := machine(Config{Minimum: parameters{ProtocolVersion: 1}})
		var up, down *peer
		for choice, p := range moves(script) {
			if down == nil || down.link.Ended() {
				down = below(t, m, mcspdu.Version(max(1, setup&3)), nil)
			}
			if m.Top() {
				if choice&64 != 0 {
					down.say(&mcspdu.AttachUserRequest{})
				}
				up = above(t, m, mcspdu.Version(max(1, setup>>2&3)), nil)
				if !m.Merging() {
					down.grant(up, mcspdu.MinDynamicID, 1)
				}
			}
			if rises(p) && choice&7 != 0 {
				down.utter(p)
			} else {
				up.utter(p)
			}
		}
		for _, p := range []*peer{down, up} {
			if p != nil {
				m.Drop(p.link)
			}
		}
		wantEmpty(t, m)
	})
}

// A tape plays octets as random numbers, and goes on with others at its end.
type tape struct {
	octets []byte
	rest   rand.Source
}

func (t *tape) Uint64() uint64 {
	v := t.rest.Uint64()
	if len(t.octets) > 0 {
		v += uint64(t.octets[0]) * 0x0101010101010101
		t.octets = t.octets[1:]
	}
	return v
}

// FuzzDomains is TestRandomDomains with the fuzzer making the choices.
func FuzzDomains(f *testing.F) {
	f.Add(byte(0), []byte{})
	f.Add(byte(1), []byte("some other choices"))
	f.Fuzz(func(t *testing.T, seed byte, choices []byte) {
		w := newWorld(t, uint64(seed))
		w.rng = rand.New(&tape{choices, rand.NewPCG(uint64(seed), 0)})
		w.play()
	})
}
