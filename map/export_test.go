package mapnet

type Endpoint = endpoint

// Missing returns c for a node that finds no interface while missing returns true.
func (c Config) Missing(missing func() bool) Config {
	c.missing = missing
	return c
}

// Wrapped returns c with wrap put around each endpoint, next to the socket.
func (c Config) Wrapped(wrap func(Endpoint) Endpoint) Config {
	c.wrap = wrap
	return c
}

// LoseEndpoints closes the node's endpoints, as if they had never opened.
func (n *Node) LoseEndpoints() {
	for _, ni := range n.allInterfaces() {
		ni.kernel.Lock()
		ni.discard()
		ni.kernel.Unlock()
	}
}
