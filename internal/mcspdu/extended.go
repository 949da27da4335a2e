package mcspdu

// ExtendedParameters are what version 3 negotiates after the domain parameters.
type ExtendedParameters struct {
	UnreliableDataSupported bool
	DomainReferenceID       uint16
	Extensions
}

// ExtendedParameterPropose offers a range of extended parameters (11.5).
type ExtendedParameterPropose struct {
	Target, Minimum, Maximum ExtendedParameters
	Extensions
}

// Name returns "extendedParameterPropose".
func (*ExtendedParameterPropose) Name() string { return "extendedParameterPropose" }

// ExtendedParameterAccept settles the extended parameters (11.6).
type ExtendedParameterAccept struct {
	Parameters ExtendedParameters
	Extensions
}

// Name returns "extendedParameterAccept".
func (*ExtendedParameterAccept) Name() string { return "extendedParameterAccept" }
