package mcspdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// ExtendedParameters are what version 3 negotiates after the domain parameters.
type ExtendedParameters struct {
	UnreliableDataSupported bool
	DomainReferenceID       uint16
	Extensions
}

func (p *ExtendedParameters) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		w.Bool("unreliableDataSupported", &p.UnreliableDataSupported)
		asn.Int(w, "domainReferenceID", &p.DomainReferenceID, asn.Uint16)
	})
}

// ExtendedParameterPropose offers a range of extended parameters (11.5).
type ExtendedParameterPropose struct {
	Target, Minimum, Maximum ExtendedParameters
	Extensions
}

// Name returns "extendedParameterPropose".
func (*ExtendedParameterPropose) Name() string { return "extendedParameterPropose" }

func (p *ExtendedParameterPropose) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Target.walk(w, "targetExtendedParameters")
		p.Minimum.walk(w, "minimumExtendedParameters")
		p.Maximum.walk(w, "maximumExtendedParameters")
	})
}

// ExtendedParameterAccept settles the extended parameters (11.6).
type ExtendedParameterAccept struct {
	Parameters ExtendedParameters
	Extensions
}

// Name returns "extendedParameterAccept".
func (*ExtendedParameterAccept) Name() string { return "extendedParameterAccept" }

func (p *ExtendedParameterAccept) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { p.Parameters.walk(w, "extendedParameters") })
}
