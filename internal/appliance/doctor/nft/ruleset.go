// Package nft foretells what the host's nftables rules, those of iptables-nft
// among them, would do with a packet, without sending one. Where a rule depends on
// something that it does not know, such as a rate, it follows both ways.
package nft

import (
	"fmt"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
)

// An Outcome is the set of ends that a packet may come to.
type Outcome uint8

// The outcomes. Both together mean that it cannot be told.
const (
	Passed Outcome = 1 << iota
	Dropped
	returned // to the calling chain
	next     // on to the next rule
)

var families = map[nftables.TableFamily]string{
	nftables.TableFamilyINet: "inet", nftables.TableFamilyIPv4: "ip", nftables.TableFamilyIPv6: "ip6",
}

// A name is that of a chain or a set.
type name struct {
	family      nftables.TableFamily
	table, name string
}

func (n name) String() string { return fmt.Sprintf("%s %s %s", families[n.family], n.table, n.name) }

func (n name) sibling(other string) name { return name{n.family, n.table, other} }

// A Ruleset is a copy of the rules that filter IP.
type Ruleset struct {
	bases []*nftables.Chain
	rules map[name][]*nftables.Rule
	sets  map[name]*set // nil for one that could not be read
}

func nameOf(c *nftables.Chain) name { return name{c.Table.Family, c.Table.Name, c.Name} }

// Read copies the rules of the calling thread's network namespace.
func Read() (*Ruleset, error) {
	conn, err := nftables.New(nftables.AsLasting())
	if err != nil {
		return nil, fmt.Errorf("open nftables: %w", err)
	}
	defer func() { _ = conn.CloseLasting() }()
	chains, err := conn.ListChains()
	if err != nil {
		return nil, fmt.Errorf("list the chains: %w", err)
	}
	r := &Ruleset{rules: map[name][]*nftables.Rule{}, sets: map[name]*set{}}
	for _, c := range chains {
		if families[c.Table.Family] == "" {
			continue
		}
		if c.Hooknum != nil && c.Type == nftables.ChainTypeFilter {
			r.bases = append(r.bases, c)
		}
		chain := nameOf(c)
		r.rules[chain], err = conn.GetRules(c.Table, c)
		if err != nil {
			return nil, fmt.Errorf("read chain %s: %w", chain, err)
		}
		for _, rule := range r.rules[chain] {
			for _, e := range rule.Exprs {
				if l, ok := e.(*expr.Lookup); ok && r.sets[chain.sibling(l.SetName)] == nil {
					r.sets[chain.sibling(l.SetName)] = readSet(conn, c.Table, l.SetName)
				}
			}
		}
	}
	return r, nil
}

// Judge returns what becomes of a packet and, unless it is sure to pass, the
// base chain to blame, as nft names it.
func (r *Ruleset) Judge(p Packet) (outcome Outcome, chain string) {
	first := nftables.ChainHookPrerouting
	second := nftables.ChainHookInput
	family := nftables.TableFamilyIPv4
	if p.Outgoing {
		first = nftables.ChainHookOutput
		second = nftables.ChainHookPostrouting
	}
	if p.To.Is6() {
		family = nftables.TableFamilyIPv6
	}
	w := walk{r, p, map[name]Outcome{}}
	outcome = Passed
	// An accept ends only its own base chain: the packet must pass them all.
	for _, c := range r.bases {
		onPath := *c.Hooknum == *first || *c.Hooknum == *second
		ofFamily := c.Table.Family == family || c.Table.Family == nftables.TableFamilyINet
		if !onPath || !ofFamily {
			continue
		}
		o := w.chain(nameOf(c))
		policy := Passed
		if c.Policy != nil && *c.Policy == nftables.ChainPolicyDrop {
			policy = Dropped
		}
		o = o.replace(returned, policy)
		if o == Dropped {
			return o, nameOf(c).String()
		} else if o != Passed {
			outcome = o
			chain = nameOf(c).String()
		}
	}
	return outcome, chain
}

func (o Outcome) replace(old, with Outcome) Outcome {
	if o&old == 0 {
		return o
	}
	return o&^old | with
}

// A walk takes one packet through the chains. The kernel allows them no cycle.
type walk struct {
	*Ruleset
	packet Packet
	seen   map[name]Outcome
}

func (w walk) chain(n name) Outcome {
	o, ok := w.seen[n]
	if ok {
		return o
	}
	o = next
	for _, rule := range w.rules[n] {
		if o&next == 0 {
			break
		}
		o = o.replace(next, w.rule(n, rule.Exprs))
	}
	w.seen[n] = o.replace(next, returned)
	return w.seen[n]
}

func (w walk) verdict(in name, v *expr.Verdict) Outcome {
	switch v.Kind {
	case expr.VerdictAccept:
		return Passed
	case expr.VerdictDrop:
		return Dropped
	case expr.VerdictReturn:
		return returned
	case expr.VerdictJump:
		return w.chain(in.sibling(v.Chain)).replace(returned, next)
	case expr.VerdictGoto:
		return w.chain(in.sibling(v.Chain))
	case expr.VerdictContinue, expr.VerdictBreak:
		return next
	default:
		return Passed | Dropped
	}
}
