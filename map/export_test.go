package mapnet

type Endpoint = endpoint

// Wrapped returns c with wrap put around each endpoint, next to the socket.
func (c Config) Wrapped(wrap func(Endpoint) Endpoint) Config {
	c.wrap = wrap
	return c
}
