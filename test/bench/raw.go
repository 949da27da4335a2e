package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

const rawDatagram = lab.MTU - 20 - 8

// A rawShape says which of mapgw's steps a raw program takes too. All send full datagrams
// with both offloads, and have no header, pacing or repair.
type rawShape struct {
	SenderHop   bool // the input reaches the sender over local TCP
	ReceiverHop bool // the output is written by a second process, behind local TCP
	Sealed      bool // each datagram is encrypted
	Checked     bool // both ends hash the payload, and the copy is synced
}

// rawContender is a ceiling for mapgw's speed in that shape, and a floor for its costs.
func rawContender(title string, shape rawShape) contender {
	return contender{title: title, raw: &shape, setUp: shape.setUp}
}

// size is how much of the payload each datagram holds.
func (s rawShape) size(t *trial) int {
	switch {
	case t.name == caseLatency:
		return t.message
	case s.Sealed:
		return rawDatagram - sealOverhead
	}
	return rawDatagram
}

func (s rawShape) setUp(f *field) sender {
	size := s.size(f.trial)
	play := func(r role) client {
		return client{Role: r, Raw: s, Size: size, Count: len(f.payload) / size * size}
	}
	for i, h := range f.receivers {
		writer := rawReceiver
		if s.ReceiverHop {
			f.start(h, play(rawReceiver).command(f.trial)).AwaitLog("ready")
			writer = rawPrinter
		}
		f.receive(i, play(writer).command(f.trial)).AwaitLog("ready")
	}
	reader := rawSender
	if s.SenderHop {
		f.start(f.source, play(rawSender).command(f.trial)).AwaitLog("ready")
		reader = rawFeeder
	}
	return func() *lab.Process { return f.send(play(reader).command(f.trial)) }
}

// verifyDatagrams accepts any of the payload's datagrams, in any order, each at most once.
func verifyDatagrams(got io.Reader, payload []byte, size int) error {
	type prefix [16]byte
	due := make(map[prefix][]byte)
	for ; len(payload) >= size; payload = payload[size:] {
		due[prefix(payload)] = payload[:size]
	}
	in := bufio.NewReaderSize(got, inputBuffer)
	datagram := make([]byte, size)
	for n := 0; ; n++ {
		_, err := io.ReadFull(in, datagram)
		if errors.Is(err, io.EOF) && n > 0 {
			return nil
		} else if err != nil {
			return fmt.Errorf("datagram %d: %w", n, err)
		}
		if !bytes.Equal(datagram, due[prefix(datagram)]) {
			return fmt.Errorf("datagram %d was not sent, or is a repeat", n)
		}
		delete(due, prefix(datagram))
	}
}
