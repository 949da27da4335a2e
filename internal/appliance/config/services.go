package config

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/mapgw/mapgw/internal/services/relay"
	"github.com/mapgw/mapgw/internal/services/screen"
	"github.com/mapgw/mapgw/internal/services/screen/viewer"
)

// A ServiceKind is the name of a service's table, and of its command.
type ServiceKind string

// The kinds of service.
const (
	Relay ServiceKind = "relay"
	Share ServiceKind = "share"
	View  ServiceKind = "view"
)

var serviceKinds = []ServiceKind{Relay, Share, View}

// A Service is one [[relay]], [[share]] or [[view]] table.
type Service struct {
	Kind    ServiceKind
	Domain  string // empty: the first
	Channel int
	Allow   []netip.Prefix // nil: as security.allow

	// Only the one of its Kind is set.
	Relay relay.Options
	Share screen.ShareOptions
	View  screen.ViewOptions
}

func newService(kind ServiceKind) Service {
	s := Service{Kind: kind}
	if kind == View {
		s.View = screen.ViewOptions{Listen: screen.DefaultListen, MaxViewers: viewer.DefaultMaxViewers}
	}
	return s
}

func (c *Config) serviceTable(s *Service) table {
	settings := []setting{
		{name: "channel", value: number(&s.Channel, parseCount, 1, math.MaxUint16)},
		{name: "domain", value: optional(&s.Domain, parseDomainName, asIs), unset: "the first"},
	}
	allow := setting{name: "allow", value: list(&s.Allow, ParseSubnet, stringOf), unset: "as security.allow"}
	switch s.Kind {
	case Relay:
		settings = append(settings, allow,
			setting{name: "from", value: optional(&s.Relay.From, relay.ParseSource, stringOf)},
			setting{name: "to", value: oneOrMore(&s.Relay.To, relay.ParseDestination, stringOf)})
	case Share:
		settings = append(settings,
			setting{name: "vnc", value: optional(&s.Share.VNC, parseText, asIs)},
			setting{name: "password_file", value: optional(&s.Share.PasswordFile, c.parsePath, asIs)},
			setting{name: "take_over", value: boolean(&s.Share.TakeOver)},
			setting{name: "encoding", value: optional(&s.Share.Encoding, parseText, asIs)})
	case View:
		settings = append(settings, allow,
			setting{name: "listen", value: scalar(&s.View.Listen, parseText, asIs)},
			setting{name: "http", value: optional(&s.View.HTTP, parseText, asIs)},
			setting{name: "password_file", value: optional(&s.View.PasswordFile, c.parsePath, asIs)},
			setting{name: "max_viewers", value: integer(&s.View.MaxViewers, parseCount, 1, math.MaxUint16)},
			setting{name: "http_name", value: commaList(&s.View.HTTPName)},
			setting{name: "http_origin", value: commaList(&s.View.HTTPOrigin)})
	}
	return table{name: string(s.Kind), settings: settings, repeats: true}
}

// parseText is for a setting that its service judges.
func parseText(s string) (string, error) {
	if s == "" || !printable(s) {
		return "", fmt.Errorf("%q is empty, or has a character that does not show", s)
	}
	return s, nil
}

// commaList is a list whose field has commas between the elements.
func commaList(p *string) value {
	elements := strings.FieldsFunc(*p, func(r rune) bool { return r == ',' })
	v := oneOrMore(&elements, parseText, asIs)
	return value{get: v.get, set: func(found any) error {
		err := v.set(found)
		*p = strings.Join(elements, ",")
		return err
	}}
}

// PasswordFile returns the path that the service reads a password from, if any.
func (s *Service) PasswordFile() string { return cmp.Or(s.Share.PasswordFile, s.View.PasswordFile) }

// Name tells a service from others of its kind on the same channel, by what it connects to.
func (s *Service) Name() string {
	var parts []string
	if !s.Relay.From.IsZero() {
		parts = append(parts, "from "+s.Relay.From.String())
	}
	for _, to := range s.Relay.To {
		parts = append(parts, "to "+to.String())
	}
	return cmp.Or(strings.Join(parts, " "), s.Share.VNC, s.View.Listen)
}

// Equal reports whether two tables say the same.
func (s *Service) Equal(other *Service) bool { return reflect.DeepEqual(s, other) }

// ServiceKey returns the path of the table that c.Services[i] is from.
func (c *Config) ServiceKey(i int) Key {
	kind := c.Services[i].Kind
	first := slices.IndexFunc(c.Services, func(s Service) bool { return s.Kind == kind })
	return Key(kind).at(i - first)
}

// PasswordKey returns the path of that service's password_file.
func (c *Config) PasswordKey(i int) Key { return c.ServiceKey(i).child("password_file") }

// DomainOf returns the name of the domain that a service runs in.
func (c *Config) DomainOf(s *Service) string { return cmp.Or(s.Domain, c.Domains[0].Name) }

func (r *reader) readServices(kind ServiceKind, v any) {
	tables, ok := v.([]any)
	if !ok {
		r.failf(Key(kind), "start each with [[%s]], in double brackets", kind)
		return
	}
	for i, v := range tables {
		s := newService(kind)
		r.readTable(Key(kind).at(i), r.serviceTable(&s), v)
		r.Services = append(r.Services, s)
	}
}

func (r *reader) checkService(i int) {
	s, k := &r.Services[i], r.ServiceKey(i)
	if s.Channel == 0 {
		r.failf(k, "it needs a channel, such as channel = 20")
	}
	switch d := r.DomainIndex(r.DomainOf(s)); {
	case d < 0:
		r.failf(k.child("domain"), "no [[domain]] has the name %q", s.Domain)
	case r.Domains[d].Passthrough:
		r.failf(k, "%q is a passthrough domain, which has no channels of its own; name another in domain", r.DomainOf(s))
	}
	// An unset variable in a template must not turn protection off.
	if r.has(r.PasswordKey(i)) && s.PasswordFile() == "" {
		r.failf(r.PasswordKey(i), "it names no file")
	}
	if err := s.checkOptions(); err != nil {
		r.failf(k, "%w", err)
	} else if r.feedsItself(i) {
		r.failf(k.child("to"), "what it sends would come back to channel %d by way of another [[relay]], in a loop", s.Channel)
	}
}

func (s *Service) checkOptions() error {
	switch s.Kind {
	case Relay:
		return s.Relay.Check()
	case Share:
		return s.Share.Check()
	default:
		return s.View.Check()
	}
}

// feedsItself reports whether what the i'th service sends to UDP can reach its channel again.
func (c *Config) feedsItself(i int) bool {
	sameChannel := func(a, b *Service) bool { return a.Channel == b.Channel && c.DomainOf(a) == c.DomainOf(b) }
	outputs := []*Service{&c.Services[i]}
	for next := 0; next < len(outputs); next++ {
		for j := range c.Services {
			in := &c.Services[j]
			if !slices.ContainsFunc(outputs[next].Relay.To, func(to relay.Endpoint) bool { return to.Feeds(in.Relay.From) }) {
				continue
			}
			if sameChannel(in, outputs[0]) {
				return true
			}
			for k := range c.Services {
				if out := &c.Services[k]; sameChannel(in, out) && !slices.Contains(outputs, out) {
					outputs = append(outputs, out)
				}
			}
		}
	}
	return false
}

// serviceListeners returns the TCP listeners of all services.
func (c *Config) serviceListeners() (all []listener) {
	for i, s := range c.Services {
		k := c.ServiceKey(i)
		all = append(all, listener{k.child("listen"), s.View.Listen}, listener{k.child("http"), s.View.HTTP})
		for _, to := range s.Relay.To {
			if to.IsHTTP() {
				all = append(all, listener{k.child("to"), to.HostPort()})
			}
		}
	}
	return all
}

// compareServices notes the tables that are new or changed, and each kind that has lost one.
func (d *difference) compareServices(running []Service) {
	for i, now := range d.Services {
		if !slices.ContainsFunc(running, func(was Service) bool { return was.Equal(&now) }) {
			d.changed = append(d.changed, d.ServiceKey(i))
		}
	}
	for _, was := range running {
		kept := slices.ContainsFunc(d.Services, func(now Service) bool { return now.Equal(&was) })
		noted := slices.ContainsFunc(d.changed, func(k Key) bool { return k.String() == string(was.Kind) })
		if !kept && !noted {
			d.changed = append(d.changed, Key(was.Kind))
		}
	}
}
