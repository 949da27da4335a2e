package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// allowed returns the values of a shared parameter that a new connection may
// have, and the one preferred. 13.4: they are frozen while the domain has a link.
func (m *Machine) allowed(p parameter) (s span, target int) {
	if m.members > 0 {
		v := *p.field(&m.params)
		return span{v, v}, v
	}
	return m.cfg.limits(p)
}

// versions returns the protocol versions that a new connection may have.
func (m *Machine) versions(upward, calling bool) (s span, target int) {
	s, target = m.cfg.limits(protocolVersion)
	if calling && m.cfg.Minimum.ProtocolVersion == 0 {
		s.lo = min(2, target)
	}
	// 13.10: version 3 stays at the summit.
	if up := m.upSlot; !upward && up != nil && up.member && up.version < mcspdu.Version3 {
		s = span{min(s.lo, 2), min(s.hi, 2)}
	}
	return s, s.nearest(target)
}

// Answer negotiates a Connect-Initial (11.1). It returns a pending link and the
// parameters for the Connect-Response, or a [*Refusal].
func (m *Machine) Answer(ci *mcspdu.ConnectInitial) (*Link, mcspdu.DomainParameters, error) {
	upward := !ci.Upward
	if upward {
		if err := m.checkUpSlot(); err != nil {
			return nil, parameters{}, err
		}
		if !m.cfg.AcceptHigher {
			return nil, parameters{}, refuse(mcspdu.ResultUserRejected, "the caller asks to be the higher provider, which this domain is not configured to accept")
		}
	}
	var agreed parameters
	agree := func(p parameter, ours span, target int) error {
		theirs := span{*p.field(&ci.Minimum), *p.field(&ci.Maximum)}
		both := ours.meet(theirs)
		if both.empty() {
			return refuse(mcspdu.ResultParametersUnacceptable, "%s: the caller offers %v, this domain needs %v", p.name, theirs, ours)
		}
		*p.field(&agreed) = both.nearest(target)
		return nil
	}
	for _, p := range shared {
		ours, target := m.allowed(p)
		if err := agree(p, ours, target); err != nil {
			return nil, parameters{}, err
		}
	}
	ours, _ := m.versions(upward, false)
	if err := agree(protocolVersion, ours, ci.Target.ProtocolVersion); err != nil {
		return nil, parameters{}, err
	}
	l := m.newLink(upward)
	m.enrol(l, agreed)
	return l, agreed, nil
}

// Call starts a connection to a higher provider, or to a lower one. It returns a
// pending link and the Connect-Initial (11.1), which lacks selectors and user data.
func (m *Machine) Call(upward bool) (*Link, *mcspdu.ConnectInitial, error) {
	if upward {
		if err := m.checkUpSlot(); err != nil {
			return nil, nil, err
		}
	}
	ci := &mcspdu.ConnectInitial{Upward: upward}
	offer := func(p parameter, s span, target int) {
		*p.field(&ci.Minimum) = s.lo
		*p.field(&ci.Target) = target
		*p.field(&ci.Maximum) = s.hi
	}
	for _, p := range shared {
		s, target := m.allowed(p)
		offer(p, s, target)
	}
	s, target := m.versions(upward, true)
	offer(protocolVersion, s, target)
	l := m.newLink(upward)
	l.offered = s
	return l, ci, nil
}

func (m *Machine) checkUpSlot() error {
	if m.upSlot != nil {
		return refuse(mcspdu.ResultDomainNotHierarchical, "this provider already has a connection to a higher one")
	}
	return nil
}

// Settle takes the parameters of the Connect-Response (11.2) to a call. They may fail
// even within the offer, if another link has frozen the domain's since.
func (m *Machine) Settle(l *Link, answer mcspdu.DomainParameters) error {
	if l.state != pending {
		return ErrEnded
	}
	check := func(p parameter, ours span) error {
		if v := *p.field(&answer); ours.nearest(v) != v {
			return refuse(mcspdu.ResultParametersUnacceptable, "%s: the peer answered %d, this domain needs %v", p.name, v, ours)
		}
		return nil
	}
	for _, p := range shared {
		ours, _ := m.allowed(p)
		if err := check(p, ours); err != nil {
			return err
		}
	}
	if err := check(protocolVersion, l.offered); err != nil {
		return err
	}
	m.enrol(l, answer)
	return nil
}

// enrol makes l a member of the domain. The first member fixes the parameters.
func (m *Machine) enrol(l *Link, p parameters) {
	if m.members == 0 {
		m.params = p
	}
	if !l.member {
		l.member = true
		m.members++
	}
	l.version = mcspdu.Version(p.ProtocolVersion)
}

// unfreezeParameters gives an empty domain its configured targets back.
func (m *Machine) unfreezeParameters() {
	for _, p := range append(shared[:], protocolVersion) {
		_, target := m.cfg.limits(p)
		*p.field(&m.params) = target
	}
}

// ProposeExtended returns the proposal that follows a successful version 3
// Connect-Response (11.5).
func (m *Machine) ProposeExtended(*Link) *mcspdu.ExtendedParameterPropose {
	p := &mcspdu.ExtendedParameterPropose{Target: m.extendedWith(m.unreliable)}
	p.Minimum, p.Maximum = p.Target, p.Target
	if m.extended == 0 {
		p.Minimum = m.extendedWith(false)
		p.Maximum = m.extendedWith(true)
	}
	return p
}

// AnswerExtended negotiates a caller's proposal (11.6). After an error the
// transport is to be closed with no answer.
func (m *Machine) AnswerExtended(l *Link, p *mcspdu.ExtendedParameterPropose) (*mcspdu.ExtendedParameterAccept, error) {
	unreliable := m.unreliable
	if fixed := p.Minimum.UnreliableDataSupported; fixed == p.Maximum.UnreliableDataSupported {
		unreliable = fixed
	}
	if err := m.fixExtended(l, unreliable); err != nil {
		return nil, err
	}
	return &mcspdu.ExtendedParameterAccept{Parameters: m.extendedWith(unreliable)}, nil
}

// SettleExtended takes the answer to [Machine.ProposeExtended] (11.6).
func (m *Machine) SettleExtended(l *Link, p *mcspdu.ExtendedParameterAccept) error {
	return m.fixExtended(l, p.Parameters.UnreliableDataSupported)
}

func (m *Machine) extendedWith(unreliable bool) mcspdu.ExtendedParameters {
	return mcspdu.ExtendedParameters{UnreliableDataSupported: unreliable, DomainReferenceID: m.cfg.ReferenceID}
}

// fixExtended records a link's extended parameters. 5.7: the whole summit has
// the same.
func (m *Machine) fixExtended(l *Link, unreliable bool) error {
	if l.state != pending {
		return ErrEnded
	}
	if m.extended > 0 && unreliable != m.unreliable {
		return refuse(mcspdu.ResultParametersUnacceptable, "unreliableDataSupported: the peer needs %t, this domain has %t", unreliable, m.unreliable)
	}
	m.unreliable = unreliable
	if !l.extended {
		l.extended = true
		m.extended++
	}
	return nil
}
