package reliable

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestAnyParityMendsAnyLoss(t *testing.T) {
	const size = 300
	r := rand.New(rand.NewPCG(1, 1))
	s := NewSender(Config{Size: size}, 0)
	for range blockLen {
		p := make([]byte, r.IntN(size+1))
		for i := range p {
			p[i] = byte(r.Uint32())
		}
		s.Write(p)
	}
	for _, losses := range []int{1, 2, 7, 40, blockLen} {
		b := newDecoder(size)
		for _, i := range r.Perm(blockLen)[losses:] {
			b.add(i, s.at(Seq(i)).payload)
		}
		for _, index := range r.Perm(maxParity)[:losses] {
			d, err := Parse(s.encode(0, index).Append(nil))
			if err != nil || d.Len() != HeaderLen+size {
				t.Fatalf("a parity datagram of %d octets: %v", d.Len(), err)
			}
			b.addParity(d)
			b.addParity(d)
		}
		if b.lacking() != 0 || !b.solve(size) {
			t.Fatalf("%d losses: not solved, lacking %d", losses, b.lacking())
		}
		for i, p := range &b.packets {
			if !bytes.Equal(p, s.at(Seq(i)).payload) {
				t.Fatalf("%d losses: packet %d is wrong", losses, i)
			}
		}
	}
}
