package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/transport/rawio"
)

// setUpNATS puts the server where mapgw has its gateway: on the sender's host.
func setUpNATS(f *field) sender {
	config := rig.WriteFile(f, "nats.conf", "port: 4222\nmax_pending: 512MB\nwrite_deadline: \"60s\"\n")
	f.start(f.source, command("nats-server -c", config)).AwaitLog("Server is ready")
	for i := range f.receivers {
		f.receive(i, client{Role: natsSubscriber, Server: fmt.Sprint(f.source.IPv4, ":4222")}.command(f.trial)).AwaitLog("ready")
	}
	return func() *lab.Process {
		return f.send(client{Role: natsPublisher, Server: "127.0.0.1:4222", Size: f.message}.command(f.trial))
	}
}

func runNATS(c client) error {
	stdin, stdout := likePubAndSub()
	tcp, err := net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.Server)))
	if err != nil {
		return err
	}
	defer tcp.Close()
	conn, err := newRawSocket(tcp)
	if err != nil {
		return err
	}
	if _, err := io.WriteString(conn, `CONNECT {"verbose":false,"pedantic":false}`+"\r\n"); err != nil {
		return err
	}
	if c.Role == natsPublisher {
		return natsPublish(conn, stdin, c.Size)
	}
	if _, err := io.WriteString(conn, "SUB b 1\r\nPING\r\n"); err != nil {
		return err
	}
	if err := natsRead(conn, stdout); err != nil {
		return err
	}
	sayReady()
	return natsRead(conn, stdout)
}

// A rawSocket makes its system calls as mapgw's connections do.
type rawSocket struct {
	*rawio.Reader
	writer *rawio.Writer
}

func newRawSocket(tcp *net.TCPConn) (rawSocket, error) {
	socket, err := tcp.SyscallConn()
	if err != nil {
		return rawSocket{}, err
	}
	return rawSocket{rawio.NewReader(socket), rawio.NewWriter(socket)}, nil
}

func (s rawSocket) Write(b []byte) (int, error) {
	if err := s.writer.Write([][]byte{b}); err != nil {
		return 0, err
	}
	return len(b), nil
}

// flushingReader flushes w before each read, which may block. Behind a
// bufio.Reader it batches under load and delays nothing when idle.
type flushingReader struct {
	io.Reader
	w *bufio.Writer
}

func (r flushingReader) Read(b []byte) (int, error) {
	if err := r.w.Flush(); err != nil {
		return 0, err
	}
	return r.Reader.Read(b)
}

// natsPublish sends a message for each size octets, and waits until the server has them all.
func natsPublish(conn io.ReadWriter, input io.Reader, size int) error {
	out := bufio.NewWriterSize(conn, inputBuffer)
	in := bufio.NewReaderSize(flushingReader{input, out}, inputBuffer)
	header := fmt.Sprintf("PUB b %d\r\n", size)
	for {
		message, err := in.Peek(size)
		if errors.Is(err, io.EOF) && len(message) == 0 {
			break
		} else if err != nil {
			return fmt.Errorf("read a message of %d octets: %w", size, err)
		}
		// A bufio.Writer keeps its error for the next flush.
		_, _ = out.WriteString(header)
		_, _ = out.Write(message)
		_, _ = out.WriteString("\r\n")
		_, _ = in.Discard(size)
	}
	_, _ = out.WriteString("PING\r\n")
	if err := out.Flush(); err != nil {
		return err
	}
	return natsRead(conn, io.Discard)
}

// natsRead prints messages until the server answers a PING.
func natsRead(conn io.ReadWriter, output io.Writer) error {
	out := bufio.NewWriterSize(output, outputBuffer)
	in := bufio.NewReaderSize(flushingReader{conn, out}, inputBuffer)
	for {
		line, err := in.ReadSlice('\n')
		if err != nil {
			return err
		}
		line = bytes.TrimSpace(line)
		switch {
		case bytes.HasPrefix(line, []byte("MSG ")):
			size, err := strconv.Atoi(string(line[bytes.LastIndexByte(line, ' ')+1:]))
			if err != nil {
				return err
			}
			message, err := in.Peek(size + len("\r\n"))
			if err != nil {
				return err
			}
			_, _ = out.Write(message[:size]) // the next flush reports an error
			_, _ = in.Discard(len(message))
		case string(line) == "PING":
			if _, err := io.WriteString(conn, "PONG\r\n"); err != nil {
				return err
			}
		case string(line) == "PONG":
			return out.Flush()
		case bytes.HasPrefix(line, []byte("-ERR")):
			return fmt.Errorf("the server says %s", line)
		}
	}
}
