package domain

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// Config describes a domain at one provider. The zero value is usable.
type Config struct {
	// Target is what the domain aims for while it is empty, and Minimum and
	// Maximum bound what it agrees to. A zero field takes its default.
	// With no minimum version the provider answers version 1 but does not offer
	// it (13.10).
	Target, Minimum, Maximum mcspdu.DomainParameters
	// FirstID and LastID bound the dynamic ids that the provider allocates while
	// it is the top (13.7). Zero leaves that end open.
	FirstID, LastID mcspdu.ChannelID
	// AcceptHigher lets a caller become this provider's superior.
	AcceptHigher bool
	// Capabilities are the provider's own (13.9).
	Capabilities []mcspdu.RequestCapability
	// MaxPending bounds the attach requests of one link that await their confirm.
	// Zero means DefaultMaxPending.
	MaxPending int
	// ReferenceID tells this domain from the provider's others (5.7).
	ReferenceID uint16
	// Partner is this provider as its partners are to know it. With no id it has none.
	Partner partner.Member
	// Rand picks the first dynamic id. Nil is a fixed sequence.
	Rand *rand.Rand
}

// DefaultMaxPending is the default of [Config.MaxPending].
const DefaultMaxPending = 1 << 14

func (c *Config) maxPending() int { return cmp.Or(c.MaxPending, DefaultMaxPending) }

type parameters = mcspdu.DomainParameters

// A parameter is one of the domain parameters of 5.6.
type parameter struct {
	name  string
	field func(*parameters) *int
	// least and most are what the machine can honour.
	least, aim, most int
}

// shared lists the parameters that are the same throughout a domain.
var shared = [...]parameter{
	{"maxChannelIds", func(p *parameters) *int { return &p.MaxChannelIDs }, 1, 65535, 65535},
	{"maxUserIds", func(p *parameters) *int { return &p.MaxUserIDs }, 1, 64535, 65535},
	{"maxTokenIds", func(p *parameters) *int { return &p.MaxTokenIDs }, 0, 65535, 65535},
	{"numPriorities", func(p *parameters) *int { return &p.NumPriorities }, 1, 4, 4},
	{"minThroughput", func(p *parameters) *int { return &p.MinThroughput }, 0, 0, math.MaxInt32},
	{"maxHeight", func(p *parameters) *int { return &p.MaxHeight }, 1, 32, 1000},
	{"maxMCSPDUsize", func(p *parameters) *int { return &p.MaxMCSPDUSize }, 1056, 16384, 65535},
}

// protocolVersion is negotiated for each connection (13.10).
var protocolVersion = parameter{"protocolVersion", func(p *parameters) *int { return &p.ProtocolVersion }, 1, 3, 3}

// A span is a closed range of values.
type span struct{ lo, hi int }

func (s span) empty() bool       { return s.lo > s.hi }
func (s span) nearest(v int) int { return min(max(v, s.lo), s.hi) }
func (s span) meet(t span) span  { return span{max(s.lo, t.lo), min(s.hi, t.hi)} }

func (s span) String() string {
	if s.lo == s.hi {
		return fmt.Sprint(s.lo)
	}
	return fmt.Sprintf("%d to %d", s.lo, s.hi)
}

// limits returns the configured range of p and the target within it.
func (c *Config) limits(p parameter) (s span, target int) {
	whole := span{p.least, p.most}
	s.lo = whole.nearest(*p.field(&c.Minimum))
	s.hi = max(s.lo, whole.nearest(cmp.Or(*p.field(&c.Maximum), p.most)))
	return s, s.nearest(cmp.Or(*p.field(&c.Target), p.aim))
}

func (c *Config) idRange() span {
	return span{int(cmp.Or(c.FirstID, mcspdu.MinDynamicID)), int(cmp.Or(c.LastID, math.MaxUint16))}
}

// Validate names the first value that [New] would have to alter.
func (c Config) Validate() error {
	for _, p := range append(shared[:], protocolVersion) {
		whole := span{p.least, p.most}
		lo := *p.field(&c.Minimum)
		target := *p.field(&c.Target)
		hi := *p.field(&c.Maximum)
		for _, v := range [...]int{lo, target, hi} {
			if v != 0 && whole.nearest(v) != v {
				return fmt.Errorf("%s is %d, but must be %v", p.name, v, whole)
			}
		}
		if hi != 0 && lo > hi {
			return fmt.Errorf("%s: the minimum %d is above the maximum %d", p.name, lo, hi)
		}
		if s, _ := c.limits(p); target != 0 && s.nearest(target) != target {
			return fmt.Errorf("%s: the target is %d, but the minimum and maximum allow %v", p.name, target, s)
		}
	}
	if r := c.idRange(); r.empty() || r.lo < mcspdu.MinDynamicID {
		return fmt.Errorf("dynamic ids %d to %d are not a range within %d to %d", r.lo, r.hi, mcspdu.MinDynamicID, math.MaxUint16)
	}
	return nil
}
