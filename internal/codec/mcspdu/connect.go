package mcspdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// DomainParameters are the limits that all providers of a domain share. None is negative.
type DomainParameters struct {
	MaxChannelIDs   int
	MaxUserIDs      int
	MaxTokenIDs     int
	NumPriorities   int
	MinThroughput   int // octets a second
	MaxHeight       int
	MaxMCSPDUSize   int
	ProtocolVersion int
}

func (p *DomainParameters) walk(w *asn.Walker, name string) {
	w.Sequence(name, 0, nil, func() {
		asn.Int(w, "maxChannelIds", &p.MaxChannelIDs, asn.Natural)
		asn.Int(w, "maxUserIds", &p.MaxUserIDs, asn.Natural)
		asn.Int(w, "maxTokenIds", &p.MaxTokenIDs, asn.Natural)
		asn.Int(w, "numPriorities", &p.NumPriorities, asn.Natural)
		asn.Int(w, "minThroughput", &p.MinThroughput, asn.Natural)
		asn.Int(w, "maxHeight", &p.MaxHeight, asn.Natural)
		asn.Int(w, "maxMCSPDUsize", &p.MaxMCSPDUSize, asn.Natural)
		asn.Int(w, "protocolVersion", &p.ProtocolVersion, asn.Natural)
	})
}

// ConnectInitial opens an MCS connection on its first TC (11.1).
type ConnectInitial struct {
	CallingDomainSelector    []byte
	CalledDomainSelector     []byte
	Upward                   bool // the called provider is to be the higher one
	Target, Minimum, Maximum DomainParameters
	UserData                 []byte
}

// Name returns "connect-initial".
func (*ConnectInitial) Name() string { return "connect-initial" }

func (p *ConnectInitial) walk(w *asn.Walker, name string) {
	w.Sequence(name, 0, nil, func() {
		asn.Octets(w, "callingDomainSelector", &p.CallingDomainSelector, asn.Natural)
		asn.Octets(w, "calledDomainSelector", &p.CalledDomainSelector, asn.Natural)
		w.Bool("upwardFlag", &p.Upward)
		p.Target.walk(w, "targetParameters")
		p.Minimum.walk(w, "minimumParameters")
		p.Maximum.walk(w, "maximumParameters")
		asn.Octets(w, "userData", &p.UserData, asn.Natural)
	})
}

// ConnectResponse answers ConnectInitial (11.2).
type ConnectResponse struct {
	Result          Result
	CalledConnectID int
	Parameters      DomainParameters
	UserData        []byte
}

// Name returns "connect-response".
func (*ConnectResponse) Name() string { return "connect-response" }

func (p *ConnectResponse) walk(w *asn.Walker, name string) {
	w.Sequence(name, 0, nil, func() {
		p.Result.walk(w)
		asn.Int(w, "calledConnectId", &p.CalledConnectID, asn.Natural)
		p.Parameters.walk(w, "domainParameters")
		asn.Octets(w, "userData", &p.UserData, asn.Natural)
	})
}

// ConnectAdditional ties one more TC to an MCS connection (11.3).
type ConnectAdditional struct {
	CalledConnectID int
	Priority        Priority
}

// Name returns "connect-additional".
func (*ConnectAdditional) Name() string { return "connect-additional" }

func (p *ConnectAdditional) walk(w *asn.Walker, name string) {
	w.Sequence(name, 0, nil, func() {
		asn.Int(w, "calledConnectId", &p.CalledConnectID, asn.Natural)
		p.Priority.walk(w)
	})
}

// ConnectResult answers ConnectAdditional (11.4).
type ConnectResult struct {
	Result Result
}

// Name returns "connect-result".
func (*ConnectResult) Name() string { return "connect-result" }

func (p *ConnectResult) walk(w *asn.Walker, name string) {
	w.Sequence(name, 0, nil, func() {
		p.Result.walk(w)
	})
}
