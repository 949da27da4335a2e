package main

import (
	"bufio"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/multicast"
)

const (
	rawBatch     = 4 * 44 // datagrams, of which one UDP_SEGMENT send holds 44
	nonceSize    = 12
	sealOverhead = nonceSize + 16
)

var (
	rawGroup = netip.MustParseAddrPort("239.192.0.1:6003")
	rawHop   = net.TCPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:6004"))
)

// runRawTerminal plays the far end of a local hop, as pub or sub.
func runRawTerminal(c client) error {
	stdin, stdout := likePubAndSub()
	tcp, err := net.DialTCP("tcp", nil, rawHop)
	if err != nil {
		return err
	}
	defer tcp.Close()
	hop, err := newHop(tcp)
	if err != nil {
		return err
	}
	sayReady()
	if c.Role == rawFeeder {
		return copyPlainly(hop, stdin)
	}
	if !c.Raw.Checked {
		return copyPlainly(stdout, hop)
	}
	digest := sha256.New()
	if err := copyPlainly(io.MultiWriter(digest, stdout), io.LimitReader(hop, int64(c.Count))); err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "%x\n", digest.Sum(nil))
	return os.Stdout.Sync()
}

// copyPlainly hides the methods by which io.Copy would splice: a terminal has to see the data.
func copyPlainly(w io.Writer, r io.Reader) error {
	_, err := io.CopyBuffer(struct{ io.Writer }{w}, struct{ io.Reader }{r}, make([]byte, inputBuffer))
	return err
}

// acceptHop says that the client is ready, and waits for its terminal. The client's exit closes the connection.
func acceptHop() (rawSocket, error) {
	listener, err := net.ListenTCP("tcp", rawHop)
	if err != nil {
		return rawSocket{}, err
	}
	defer listener.Close()
	sayReady()
	tcp, err := listener.AcceptTCP()
	if err != nil {
		return rawSocket{}, err
	}
	return newHop(tcp)
}

// newHop tunes a local connection as mapgw does.
func newHop(tcp *net.TCPConn) (rawSocket, error) {
	engine.Tune(tcp)
	return newRawSocket(tcp)
}

// A rawNode is the end of a raw program that multicasts or receives.
type rawNode struct {
	client
	*multicast.Endpoint
	aead cipher.AEAD
}

func runRawNode(c client) error {
	stdin, stdout := likePubAndSub()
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
	block, err := aes.NewCipher(makePayload(32)) // the key guards nothing, and only costs time
	if err != nil {
		return err
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		return err
	}
	n := rawNode{c, e, aead}
	if c.Role == rawSender {
		return n.runSender(stdin)
	}
	return n.runReceiver(stdout)
}

func (n rawNode) runSender(input io.Reader) error {
	if n.Raw.SenderHop {
		hop, err := acceptHop()
		if err != nil {
			return err
		}
		input = hop
	}
	if !n.Raw.Checked {
		return n.send(input)
	}
	digest := sha256.New()
	err := n.send(io.TeeReader(input, digest))
	fmt.Fprintf(os.Stderr, "%x\n", digest.Sum(nil))
	return err
}

// send leaves out a last, short datagram, so that a copy can be cut up again.
func (n rawNode) send(input io.Reader) error {
	buffer := make([]byte, rawBatch*n.Size)
	sealed := make([]byte, 0, rawBatch*(n.Size+sealOverhead))
	var nonce [nonceSize]byte
	var count uint64
	held := 0
	for {
		more, err := io.ReadAtLeast(input, buffer[held:], n.Size-held)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil
		} else if err != nil {
			return err
		}
		held += more
		whole := held - held%n.Size
		burst := multicast.Burst{To: rawGroup, Data: buffer[:whole], Size: n.Size}
		if n.Raw.Sealed {
			burst = multicast.Burst{To: rawGroup, Data: sealed, Size: n.Size + sealOverhead}
			for plain := range slices.Chunk(buffer[:whole], n.Size) {
				count++
				binary.BigEndian.PutUint64(nonce[:], count)
				burst.Data = n.aead.Seal(append(burst.Data, nonce[:]...), nonce[:], plain, nil)
			}
		}
		if err := n.Send([]multicast.Burst{burst}); err != nil {
			return err
		}
		held = copy(buffer, buffer[whole:held])
	}
}

func (n rawNode) runReceiver(stdout io.Writer) error {
	n.Moderate(true)
	if err := n.Join(rawGroup); err != nil {
		return err
	}
	if n.Raw.ReceiverHop {
		hop, err := acceptHop()
		if err != nil {
			return err
		}
		return n.receive(hop.writer.Write)
	}
	sayReady()
	out := bufio.NewWriterSize(stdout, inputBuffer)
	return n.receive(func(pieces [][]byte) error {
		for _, piece := range pieces {
			_, _ = out.Write(piece) // Flush reports an error
		}
		return out.Flush()
	})
}

// receive passes on each batch's payload, until the trial ends the process.
func (n rawNode) receive(write func(pieces [][]byte) error) error {
	var pieces [][]byte
	var opened []byte
	for {
		batch, err := n.Receive()
		if err != nil {
			return err
		}
		pieces = pieces[:0]
		opened = opened[:0]
		for _, d := range batch {
			if !n.Raw.Sealed {
				pieces = append(pieces, d.Data)
				continue
			}
			opened = slices.Grow(opened, len(d.Data)) // Open would grow it by just enough, each time
			opened, err = n.aead.Open(opened, d.Data[:nonceSize], d.Data[nonceSize:], nil)
			if err != nil {
				return err
			}
		}
		if n.Raw.Sealed {
			pieces = append(pieces, opened)
		}
		if err := write(pieces); err != nil {
			return err
		}
	}
}
