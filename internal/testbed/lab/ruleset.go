package lab

import (
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// A match is a condition on a packet.
type match []expr.Any

func isProtocol(number byte) match {
	return match{
		&expr.Meta{Register: 1, Key: expr.MetaKeyL4PROTO},
		&expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: []byte{number}},
	}
}

func isUDP() match { return isProtocol(unix.IPPROTO_UDP) }

// byDevice goes by name, which lasts when an interface is made anew.
func byDevice(key expr.MetaKey, name string) match {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return match{&expr.Meta{Register: 1, Key: key}, &expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: padded}}
}

// masked holds for a packet with the given bits in one octet of a header.
func masked(base expr.PayloadBase, offset uint32, mask, bits byte) match {
	return match{
		&expr.Payload{DestRegister: 1, Base: base, Offset: offset, Len: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{mask}, Xor: []byte{0}},
		&expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: []byte{bits}},
	}
}

// A ruleset is an nftables table whose rules count and discard.
type ruleset struct {
	lan    *LAN
	conn   *nftables.Conn
	table  *nftables.Table
	chains map[nftables.ChainHook]*nftables.Chain
}

func (l *LAN) newRuleset(n *namespace, family nftables.TableFamily, name string) *ruleset {
	l.t.Helper()
	// Closing an nftables socket waits for the kernel to free old rules,
	// which would blur the moment at which a fault begins or ends.
	conn, err := nftables.New(nftables.WithNetNSFd(int(n.handle)), nftables.AsLasting())
	l.check("open nftables", err)
	l.t.Cleanup(func() { l.check("close nftables", conn.CloseLasting()) })
	return &ruleset{
		lan: l, conn: conn,
		table:  conn.AddTable(&nftables.Table{Name: name, Family: family}),
		chains: make(map[nftables.ChainHook]*nftables.Chain),
	}
}

// drop discards the packets that meet all the conditions.
func (r *ruleset) drop(hook *nftables.ChainHook, conditions ...match) {
	r.lan.t.Helper()
	if r.chains[*hook] == nil {
		r.chains[*hook] = r.conn.AddChain(&nftables.Chain{
			Name: "hook" + string(rune('0'+*hook)), Table: r.table,
			Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: nftables.ChainPriorityFilter,
		})
	}
	exprs := append(slices.Concat(conditions...), &expr.Counter{}, &expr.Verdict{Kind: expr.VerdictDrop})
	r.conn.AddRule(&nftables.Rule{Table: r.table, Chain: r.chains[*hook], Exprs: exprs})
	r.lan.check("add a fault (the kernel needs CONFIG_NF_TABLES_BRIDGE and CONFIG_NF_TABLES_INET)", r.conn.Flush())
}

// clear, like dropped, takes nil for a set that was never needed.
func (r *ruleset) clear() {
	if r != nil {
		r.lan.t.Helper()
		r.conn.FlushTable(r.table)
		r.lan.check("remove faults", r.conn.Flush())
	}
}

func (r *ruleset) dropped() (total uint64) {
	if r == nil {
		return 0
	}
	r.lan.t.Helper()
	for _, chain := range r.chains {
		rules, err := r.conn.GetRules(r.table, chain)
		r.lan.check("read the faults", err)
		for _, rule := range rules {
			for _, e := range rule.Exprs {
				if c, ok := e.(*expr.Counter); ok {
					total += c.Packets
				}
			}
		}
	}
	return total
}
