package mcspdu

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

// ConnectResponse answers ConnectInitial (11.2).
type ConnectResponse struct {
	Result          Result
	CalledConnectID int
	Parameters      DomainParameters
	UserData        []byte
}

// Name returns "connect-response".
func (*ConnectResponse) Name() string { return "connect-response" }

// ConnectAdditional ties one more TC to an MCS connection (11.3).
type ConnectAdditional struct {
	CalledConnectID int
	Priority        Priority
}

// Name returns "connect-additional".
func (*ConnectAdditional) Name() string { return "connect-additional" }

// ConnectResult answers ConnectAdditional (11.4).
type ConnectResult struct {
	Result Result
}

// Name returns "connect-result".
func (*ConnectResult) Name() string { return "connect-result" }
