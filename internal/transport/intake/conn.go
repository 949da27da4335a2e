package intake

import "net"

// A Socket is a connection whose reader may go straight to the descriptor, if it
// charges what it reads there.
type Socket interface {
	BareTCP() *net.TCPConn
	Charge(n int) error
}

// Watch returns c with its input charged to tab. Closing it calls closed. If c is a
// TCP connection, the result is a [Socket].
func Watch(c net.Conn, tab *Tab, closed func()) net.Conn {
	w := watched{c, tab, closed}
	if tcp, ok := c.(*net.TCPConn); ok {
		return &watchedTCP{tcp, w}
	}
	return &w
}

type watched struct {
	net.Conn
	tab    *Tab
	closed func()
}

func (c *watched) NetConn() net.Conn { return c.Conn }

func (c *watched) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if err := c.tab.Charge(n); err != nil {
		return 0, err
	}
	return n, err
}

// Close does not wait for a listener's own kind of connection, which may take as long as
// it likes: TLS, for one, first writes to the peer.
func (c *watched) Close() error {
	c.closed()
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.Close()
	}
	go c.Conn.Close()
	return nil
}

// A watchedTCP embeds the TCPConn itself, which keeps writev.
type watchedTCP struct {
	*net.TCPConn
	w watched
}

func (c *watchedTCP) NetConn() net.Conn          { return c.TCPConn }
func (c *watchedTCP) BareTCP() *net.TCPConn      { return c.TCPConn }
func (c *watchedTCP) Charge(n int) error         { return c.w.tab.Charge(n) }
func (c *watchedTCP) Read(p []byte) (int, error) { return c.w.Read(p) }
func (c *watchedTCP) Close() error               { return c.w.Close() }
