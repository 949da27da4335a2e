package mcs_test

import (
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

// 10.1: the extended parameters come before any further TC, and only in version 3.
func TestOrderOfTheCallersSetUpPDUs(t *testing.T) {
	const initial, propose, additional = "connect-initial", "extendedParameterPropose", "connect-additional"
	for _, c := range []struct {
		figure  string
		version int
		want    []string
	}{
		{"10-1", 3, []string{initial, propose, additional, additional, additional}},
		{"10-2", 2, []string{initial, additional, additional, additional}},
	} {
		t.Run("figure "+c.figure, func(t *testing.T) {
			b := newBench(t)
			called := &calledSide{version: c.version}
			ln := b.listen()
			served := background(func() error { return called.serve(ln) })
			b.Cleanup(func() {
				_ = ln.Close()
				_ = served()
			})
			_, err := b.top().Connect(b.ctx, ln.Addr().String(), mcs.Call{})
			if got := called.received(); !slices.Equal(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
			b.ok(err)
		})
	}
}

// A calledSide accepts a call, and lists its set-up PDUs. It lists each before it answers,
// so the order is the caller's own.
type calledSide struct {
	version int

	mu    sync.Mutex
	names []string
}

func (s *calledSide) received() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.names)
}

// serve returns once ln is closed and the caller has hung up.
func (s *calledSide) serve(ln net.Listener) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	for {
		socket, err := ln.Accept()
		if err != nil {
			return fmt.Errorf("accepting: %w", err)
		}
		wg.Go(func() { s.serveTC(socket) })
	}
}

func (s *calledSide) serveTC(socket net.Conn) {
	defer socket.Close()
	conn, err := x224.Accept(socket)
	if err != nil {
		return
	}
	tc := &rawTC{Conn: conn}
	decode := mcspdu.DecodeConnect
	for {
		tsdu, err := tc.next()
		if err != nil {
			return
		}
		p, err := decode(tsdu)
		decode = mcspdu.DecodeExtended // Only a TC's first PDU is a connect PDU.
		if err != nil {
			continue // a PDU of the domain
		}
		if reply := s.answer(p); reply != nil && conn.Write([][]byte{frame(reply)}) != nil {
			return
		}
	}
}

// answer lists a set-up PDU and returns the reply. For any other PDU it returns nil.
func (s *calledSide) answer(p mcspdu.PDU) (reply []byte) {
	switch p := p.(type) {
	case *mcspdu.ConnectInitial:
		agreed := p.Target
		agreed.ProtocolVersion = s.version
		reply = must(mcspdu.AppendConnect(nil, &mcspdu.ConnectResponse{CalledConnectID: 1, Parameters: agreed}))
	case *mcspdu.ExtendedParameterPropose:
		reply = must(mcspdu.AppendExtended(nil, &mcspdu.ExtendedParameterAccept{Parameters: p.Target}))
	case *mcspdu.ConnectAdditional:
		reply = must(mcspdu.AppendConnect(nil, &mcspdu.ConnectResult{}))
	default:
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.names = append(s.names, p.Name())
	return reply
}
