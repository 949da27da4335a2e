package transfer

// features is a set of what a peer can do beyond the first release. A sender uses each only
// while every receiver that it concerns has named it in its hello.
type features uint32

const (
	// featureExtents is the messages blank and packed.
	featureExtents features = 1 << iota
	// featureEarly is the early offer, and the message milestone.
	featureEarly
	// featureMarks is the messages mark and standby, and an end for one receiver alone.
	featureMarks
	// featureOwners and featureAttributes say that a sender lists these, or that a
	// receiver keeps them.
	featureOwners
	featureAttributes

	ownFeatures = featureExtents | featureEarly | featureMarks
)

func (f features) has(wanted features) bool { return f&wanted == wanted }

func (m Metadata) features() features {
	f := ownFeatures
	if m.Owners {
		f |= featureOwners
	}
	if m.Attributes {
		f |= featureAttributes
	}
	return f
}

// unagreed returns a notice for each kind of metadata that only one of two ends asks for.
func unagreed(a, b features) (notices []string) {
	if (a ^ b).has(featureOwners) {
		notices = append(notices, "owners are not kept: that needs --owners at both ends")
	}
	if (a ^ b).has(featureAttributes) {
		notices = append(notices, "extended attributes are not kept: that needs --xattrs at both ends")
	}
	return notices
}
