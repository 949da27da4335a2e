//go:build interop

package interop

import (
	"bytes"
	"net"
	"sync"
	"testing"
)

// A tap relays TCP connections and records what crosses them. Unlike a live
// capture it needs no privilege, misses nothing and sees no one else's traffic.
type tap struct {
	ln      net.Listener
	workers sync.WaitGroup

	mu         sync.Mutex
	recordings []recording
}

// A recording is one connection's reads, in order.
type recording []segment

type segment struct {
	from side
	data []byte
}

// A side is one end of a connection, named as text2pcap names its direction.
type side string

const (
	caller side = "I"
	called side = "O"
)

func startTap(t *testing.T, target string) *tap {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { ln.Close() })
	p := &tap{ln: ln}
	p.workers.Go(func() {
		for {
			in, err := ln.Accept()
			if err != nil {
				return
			}
			out, err := net.Dial("tcp", target)
			if err != nil {
				in.Close() // the caller reports it
				continue
			}
			p.workers.Go(func() { p.relay(in.(*net.TCPConn), out.(*net.TCPConn)) })
		}
	})
	return p
}

func (p *tap) address() string { return p.ln.Addr().String() }

func (p *tap) relay(in, out *net.TCPConn) {
	defer in.Close()
	defer out.Close()
	p.mu.Lock()
	i := len(p.recordings)
	p.recordings = append(p.recordings, nil)
	p.mu.Unlock()
	pump := func(s side, from, to *net.TCPConn) {
		for b := make([]byte, 16<<10); ; {
			n, err := from.Read(b)
			if err != nil {
				_ = to.CloseWrite() // it fails if that end has gone too
				return
			}
			p.mu.Lock()
			p.recordings[i] = append(p.recordings[i], segment{s, bytes.Clone(b[:n])})
			p.mu.Unlock()
			_, _ = to.Write(b[:n]) // what is sent to an end that has gone is still recorded
		}
	}
	var both sync.WaitGroup
	both.Go(func() { pump(caller, in, out) })
	pump(called, out, in)
	both.Wait()
}

// finish waits for the connections to end.
func (p *tap) finish() []recording {
	p.ln.Close()
	p.workers.Wait()
	return p.recordings
}
