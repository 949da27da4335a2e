package reliable

import (
	"encoding/binary"
	"slices"

	"github.com/klauspost/reedsolomon"
)

// Parity is a Cauchy Reed-Solomon code over GF(2^8), on blocks of blockLen packets
// that start at a multiple of it. Any n parity packets mend any n losses, so one
// mends a different loss at each receiver.
//
// The library's encoders invert a matrix of the whole block for each pattern of
// loss. Only its field arithmetic is used here, to solve for the few that are lost.
const (
	blockLen  = 128
	maxParity = 256 - blockLen
	// A shard is a packet's length, then the packet, padded with zeros.
	shardPrefix = 2
)

var field reedsolomon.LowLevel

func blockOf(n Seq) Seq { return n - n%blockLen }

func coefficient(parity, packet int) byte {
	return reedsolomon.Inv(byte(blockLen+parity) ^ byte(packet))
}

// mix adds c times a packet to a shard.
func mix(shard []byte, c byte, packet []byte) {
	var length [shardPrefix]byte
	binary.BigEndian.PutUint16(length[:], uint16(len(packet)))
	field.GalMulSliceXor(c, length[:], shard[:shardPrefix])
	field.GalMulSliceXor(c, packet, shard[shardPrefix:][:len(packet)])
}

// parityDatagram carries a shard. Its prefix takes the place of the round-trip time,
// so that it is no longer than a full packet's datagram.
func (c Config) parityDatagram(block Seq, index int, shard []byte) Datagram {
	d := c.datagram(kindParity, flags(index), block, shard[shardPrefix:])
	d.rtt = binary.BigEndian.Uint16(shard)
	return d
}

// A decoder gathers one block at a receiver.
type decoder struct {
	packets [blockLen][]byte // nil if not heard
	heard   int
	parity  []Datagram
	store   []byte // for copies of them all
}

func newDecoder(size int) *decoder { return &decoder{store: make([]byte, 0, blockLen*size)} }

func (b *decoder) keep(p []byte) []byte {
	b.store = append(b.store, p...)
	return slices.Clip(b.store[len(b.store)-len(p):])
}

// lacking returns how many more datagrams, of data or parity, the block needs.
func (b *decoder) lacking() int { return blockLen - b.heard - len(b.parity) }

func (b *decoder) add(i int, packet []byte) {
	if b.packets[i] == nil {
		b.packets[i] = b.keep(packet)
		b.heard++
	}
}

func (b *decoder) addParity(d Datagram) {
	for _, have := range b.parity {
		if have.flags == d.flags {
			return
		}
	}
	d.payload = b.keep(d.payload)
	b.parity = append(b.parity, d)
}

// solve fills in the packets that were lost. It needs lacking to be zero, and reports
// whether the result makes sense.
func (b *decoder) solve(size int) bool {
	var lost []int
	for i, p := range &b.packets {
		if p == nil {
			lost = append(lost, i)
		}
	}
	// Each row is a parity packet less the packets that came, after the coefficients
	// of those that did not.
	n := len(lost)
	width := len(lost) + shardPrefix + size
	buf := make([]byte, n*width)
	rows := make([][]byte, n)
	for r, d := range b.parity[:n] {
		row := buf[r*width:][:width]
		index := int(d.flags)
		binary.BigEndian.PutUint16(row[n:], d.rtt)
		copy(row[n+shardPrefix:], d.payload)
		for i, p := range &b.packets {
			if p != nil {
				mix(row[n:], coefficient(index, i), p)
			}
		}
		for c, i := range lost {
			row[c] = coefficient(index, i)
		}
		rows[r] = row
	}
	// No pivot is zero, since every square part of a Cauchy matrix is regular.
	for c, pivot := range rows {
		field.GalMulSlice(reedsolomon.Inv(pivot[c]), pivot, pivot)
		for r, row := range rows {
			if r != c {
				field.GalMulSliceXor(row[c], pivot, row)
			}
		}
	}
	for c, i := range lost {
		length := int(binary.BigEndian.Uint16(rows[c][n:]))
		if length > size {
			return false
		}
		b.packets[i] = rows[c][n+shardPrefix:][:length]
	}
	return true
}
