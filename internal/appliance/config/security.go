package config

func (r *reader) checkSecurity() {
	s := &r.Security
	if r.has("security.allow") && s.Allow == nil {
		r.failf("security.allow", `an empty list admits no terminal; name a subnet, or set listen.t123 = ""`)
	}
	if s.KeyFile != "" && s.Insecure {
		r.failf("security.insecure", "it contradicts key_file on line %d; remove one of the two", r.lines["security.key_file"])
	}
	if s.decided() {
		return
	}
	const advice = "with no key; under [security] set key_file (mapgw keygen makes a key), or insecure = true on a network that you trust"
	// Multicast needs no rule of its own: that of a loopback connection stays on loopback.
	if r.Listen.MAP != "" && !IsLoopback(r.Listen.MAP) {
		r.failf("listen.map", "%q reaches beyond loopback %s", r.Listen.MAP, advice)
	}
	for i, d := range r.Domains {
		if d.Uplink.Scheme == "map" && !IsLoopback(d.Uplink.HostPort) {
			r.failf(DomainKey(i, "uplink"), "%q reaches beyond loopback %s", d.Uplink, advice)
		}
	}
	if k, setting := r.gossipBeyondLoopback(); k != "" {
		r.failf(k, "%q takes the cluster beyond loopback %s", setting, advice)
	}
}

func (r *reader) checkTLS() {
	switch s := &r.Security; {
	case s.TLSCert != "" && s.TLSKey == "":
		r.failf("security.tls_cert", "it needs tls_key, the file with its private key")
	case s.TLSKey != "" && s.TLSCert == "":
		r.failf("security.tls_key", "it needs tls_cert, the file with its certificate")
	}
	for i, d := range r.Domains {
		if d.TLSCA != "" && d.Uplink.Scheme != "t123" {
			r.failf(DomainKey(i, "tls_ca"), "it is for a t123:// uplink, and this domain has none; key_file protects map://")
		}
	}
}
