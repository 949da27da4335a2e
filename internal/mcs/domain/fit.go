package domain

import (
	"reflect"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// fit appends PDUs to dst that together say what p says, and that are each
// within the domain's size in all the given versions (5.6 g). A PDU can outgrow
// it by listing many ids, by translation, or by turning from a request into an
// indication. What one of the versions cannot express is left out (13.11).
func (m *Machine) fit(dst []mcspdu.PDU, p mcspdu.PDU, versions ...mcspdu.Version) []mcspdu.PDU {
	size := 0
	for _, v := range versions {
		n, err := m.encodedLen(v, p)
		if err != nil {
			return dst
		}
		size = max(size, n)
	}
	if size <= m.params.MaxMCSPDUSize {
		return append(dst, p)
	}
	if a, b := halve(p); a != nil {
		return m.fit(m.fit(dst, a, versions...), b, versions...)
	}
	// 13.11, note 1: extensions are safe to lose, which the PDU is not.
	if bare := unextended(p); bare != nil {
		return m.fit(dst, bare, versions...)
	}
	return dst
}

// halve shares p's lists between two PDUs. It returns nils if it cannot.
func halve(p mcspdu.PDU) (a, b mcspdu.PDU) {
	switch p := p.(type) {
	case *mcspdu.DetachUserRequest:
		return twice(p, func(a, b *mcspdu.DetachUserRequest) bool { return cut(&a.Users, &b.Users) })
	case *mcspdu.DetachUserIndication:
		return twice(p, func(a, b *mcspdu.DetachUserIndication) bool { return cut(&a.Users, &b.Users) })
	case *mcspdu.ChannelLeaveRequest:
		return twice(p, func(a, b *mcspdu.ChannelLeaveRequest) bool { return cut(&a.Channels, &b.Channels) })
	case *mcspdu.ChannelAdmitRequest:
		return twice(p, func(a, b *mcspdu.ChannelAdmitRequest) bool { return cut(&a.Users, &b.Users) })
	case *mcspdu.ChannelAdmitIndication:
		return twice(p, func(a, b *mcspdu.ChannelAdmitIndication) bool { return cut(&a.Users, &b.Users) })
	case *mcspdu.ChannelExpelRequest:
		return twice(p, func(a, b *mcspdu.ChannelExpelRequest) bool { return cut(&a.Users, &b.Users) })
	case *mcspdu.ChannelExpelIndication:
		return twice(p, func(a, b *mcspdu.ChannelExpelIndication) bool { return cut(&a.Users, &b.Users) })
	case *mcspdu.PurgeTokensIndication:
		return twice(p, func(a, b *mcspdu.PurgeTokensIndication) bool { return cut(&a.Purge, &b.Purge) })
	case *mcspdu.PurgeChannelsIndication:
		return twice(p, func(a, b *mcspdu.PurgeChannelsIndication) bool {
			return cutPair(&a.DetachUsers, &b.DetachUsers, &a.Purge, &b.Purge)
		})
	case *mcspdu.CapabilitiesNotificationRequest:
		return twice(p, func(a, b *mcspdu.CapabilitiesNotificationRequest) bool {
			return cutPair(&a.Remove, &b.Remove, &a.Add, &b.Add)
		})
	case *mcspdu.CapabilitiesNotificationIndication:
		return twice(p, func(a, b *mcspdu.CapabilitiesNotificationIndication) bool {
			return cutPair(&a.Remove, &b.Remove, &a.Add, &b.Add)
		})
	case *mcspdu.MergeChannelsRequest:
		return twice(p, func(a, b *mcspdu.MergeChannelsRequest) bool {
			return cutPair(&a.Merge, &b.Merge, &a.Purge, &b.Purge) ||
				cutSole(&a.Merge, &b.Merge, func(c *mcspdu.ChannelAttributes) *[]userID { return &c.Admitted })
		})
	case *mcspdu.MergeTokensRequest:
		return twice(p, func(a, b *mcspdu.MergeTokensRequest) bool {
			return cutPair(&a.Merge, &b.Merge, &a.Purge, &b.Purge) ||
				cutSole(&a.Merge, &b.Merge, func(t *mcspdu.TokenAttributes) *[]userID { return &t.Inhibitors })
		})
	}
	return nil, nil
}

// twice returns two copies of p, if share can divide the lists between them.
func twice[T any, P interface {
	*T
	mcspdu.PDU
}](p P, share func(a, b P) bool) (mcspdu.PDU, mcspdu.PDU) {
	a, b := *p, *p
	if !share(&a, &b) {
		return nil, nil
	}
	return P(&a), P(&b)
}

// cut leaves the first half of a list in a, and the second in its copy b.
func cut[T any](a, b *[]T) bool {
	n := len(*a) / 2
	if n > 0 {
		*a = (*a)[:n]
		*b = (*b)[n:]
	}
	return n > 0
}

// cutPair is cut for a PDU with two lists.
func cutPair[S, T any](a1, b1 *[]S, a2, b2 *[]T) bool {
	if len(*a1) > 0 && len(*a2) > 0 {
		*b1 = nil
		*a2 = nil
		return true
	}
	return cut(a1, b1) || cut(a2, b2)
}

// cutSole is cut for the users within a list's only element.
func cutSole[T any](a, b *[]T, users func(*T) *[]userID) bool {
	if len(*a) != 1 {
		return false
	}
	*a = []T{(*a)[0]}
	*b = []T{(*b)[0]}
	return cut(users(&(*a)[0]), users(&(*b)[0]))
}

// unextended returns a copy of p without the extensions that it and the elements
// of its lists carry, or nil if there are none.
func unextended(p mcspdu.PDU) mcspdu.PDU {
	found := false
	var strip func(s reflect.Value)
	strip = func(s reflect.Value) {
		for i := range s.NumField() {
			switch f := s.Field(i); {
			case f.Type() == reflect.TypeFor[mcspdu.Extensions]():
				found = found || !f.IsZero()
				f.SetZero()
			case f.Kind() == reflect.Slice && f.Len() > 0 && f.Type().Elem().Kind() == reflect.Struct:
				f.Set(reflect.AppendSlice(reflect.Zero(f.Type()), f))
				for j := range f.Len() {
					strip(f.Index(j))
				}
			}
		}
	}
	bare := reflect.New(reflect.TypeOf(p).Elem())
	bare.Elem().Set(reflect.ValueOf(p).Elem())
	strip(bare.Elem())
	if !found {
		return nil
	}
	return bare.Interface().(mcspdu.PDU)
}
