package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/multicast"
)

const (
	rawDatagram = lab.MTU - 20 - 8
	rawBundle   = 44 * rawDatagram // the most that one UDP_SEGMENT send holds
)

// setUpRaw is the ceiling: full datagrams with both offloads, and no header, pacing or repair.
func setUpRaw(f *field) sender {
	for i := range f.receivers {
		f.receive(i, client{Role: rawReceiver}.command(f.trial)).AwaitLog("ready")
	}
	return func() *lab.Process { return f.send(client{Role: rawSender}.command(f.trial)) }
}

func runRaw(c client) error {
	stdin, stdout := likePubAndSub()
	group := netip.MustParseAddrPort("239.192.0.1:6003")
	eth0, err := net.InterfaceByName("eth0")
	if err != nil {
		return err
	}
	e, err := multicast.Open(multicast.Config{Interface: eth0})
	if err != nil {
		return err
	}
	defer e.Close()
	if info := e.Info(); !info.SendOffload || !info.ReceiveOffload {
		return errors.New("this kernel lacks UDP_SEGMENT or UDP_GRO, which the ceiling needs")
	}
	if c.Role == rawSender {
		return sendRaw(e, group, stdin)
	}
	if err := e.Join(group); err != nil {
		return err
	}
	sayReady()
	out := bufio.NewWriterSize(stdout, inputBuffer)
	for {
		batch, err := e.Receive()
		for _, d := range batch {
			_, _ = out.Write(d.Data) // Flush reports an error
		}
		if err := errors.Join(err, out.Flush()); err != nil {
			return err
		}
	}
}

// sendRaw leaves out a last, short datagram, so that a copy can be cut up again.
func sendRaw(e *multicast.Endpoint, group netip.AddrPort, input io.Reader) error {
	buffer := make([]byte, 4*rawBundle)
	for {
		n, readErr := io.ReadFull(input, buffer)
		if err := e.Send([]multicast.Burst{{To: group, Data: buffer[:n-n%rawDatagram], Size: rawDatagram}}); err != nil {
			return err
		}
		if errors.Is(readErr, io.EOF) || errors.Is(readErr, io.ErrUnexpectedEOF) {
			return nil
		} else if readErr != nil {
			return readErr
		}
	}
}

// verifyDatagrams accepts any of the payload's datagrams, in any order, each at most once.
func verifyDatagrams(got io.Reader, payload []byte) error {
	type prefix [16]byte
	due := make(map[prefix][]byte)
	for ; len(payload) >= rawDatagram; payload = payload[rawDatagram:] {
		due[prefix(payload)] = payload[:rawDatagram]
	}
	in := bufio.NewReaderSize(got, inputBuffer)
	datagram := make([]byte, rawDatagram)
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
