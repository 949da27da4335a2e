package wire

import (
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
)

var reasons = [...]string{
	mappdu.ReasonProviderInitiated:        "provider initiated",
	mappdu.ReasonUserRejected:             "user rejected",
	mappdu.ReasonUserInitiated:            "user initiated",
	mappdu.ReasonInvalidMAPSAP:            "invalid MAPSAP",
	mappdu.ReasonInvalidDomainReferenceID: "invalid domain reference id",
	mappdu.ReasonUnicastTransition:        "unicast transition",
	mappdu.ReasonUnspecifiedFailure:       "unspecified failure",
}

// Disconnected returns a peer's MAPDisconnectRequest as an error.
func Disconnected(p *mappdu.DisconnectRequest) error {
	reason := "a reason of its own"
	if int(p.Reason.Kind) < len(reasons) {
		reason = reasons[p.Reason.Kind]
	}
	return fmt.Errorf("the peer ended the MAP connection: %s", reason)
}
