package mcspdu

// Data is any of the four data PDUs (11.32 to 11.35).
type Data struct {
	Uniform, Indication bool
	Initiator           UserID
	Channel             ChannelID
	Priority            Priority // decoding yields nothing past PriorityLow
	Begin, End          bool
	Unreliable          bool // version 3 only
	UserData            []byte
	Extra               *DataExtra // usually nil; shared, so never changed in place
}

// DataExtra holds the optional fields of a version 3 data PDU.
type DataExtra struct {
	DomainReferenceID    uint16
	HasDomainReferenceID bool
	TotalDataSize        int64 // the peer's claim: it may be negative or huge
	HasTotalDataSize     bool
	// UnknownPriority, if past PriorityLow, is an extension that the PDU
	// named. The PDU travels as PriorityLow and is relayed with this value.
	UnknownPriority Priority
	Extensions
}

var dataNames = [...]string{
	"sendDataRequest", "sendDataIndication", "uniformSendDataRequest", "uniformSendDataIndication",
}

// Name returns the name of the PDU that Uniform and Indication select.
func (d *Data) Name() string { return dataNames[d.form()] }

// form is the PDU's place among the four.
func (d *Data) form() byte { return bit(d.Uniform)<<1 | bit(d.Indication) }

func bit(b bool) byte {
	if b {
		return 1
	}
	return 0
}
