package nft

import (
	"bytes"
	"slices"

	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
	"golang.org/x/sys/unix"
)

// A truth is the result of a condition.
type truth int

const (
	no truth = iota
	maybe
	yes
)

func truthOf(b bool) truth {
	if b {
		return yes
	}
	return no
}

func (t truth) invertedIf(b bool) truth {
	if b {
		return yes - t
	}
	return t
}

// rule runs one rule's expressions. A register that holds nil is unknown, and each
// is forgotten once used: the library leaves out the loads that it cannot parse.
func (w walk) rule(in name, exprs []expr.Any) Outcome {
	registers := map[uint32][]byte{}
	take := func(r uint32) []byte {
		defer delete(registers, r)
		return registers[r]
	}
	var missed Outcome // next, once a condition may have failed
	for _, e := range exprs {
		holds := yes
		switch e := e.(type) {
		case *expr.Meta:
			if !e.SourceRegister {
				registers[e.Register] = w.packet.meta(e.Key)
			}
		case *expr.Payload:
			if e.OperationType == expr.PayloadLoad {
				registers[e.DestRegister] = w.packet.load(e.Base, e.Offset, e.Len)
			}
		case *expr.Ct:
			registers[e.Register] = w.packet.conntrack(e.Key)
		case *expr.Fib:
			registers[e.Register] = w.packet.fib(e)
		case *expr.Bitwise:
			registers[e.DestRegister] = bitwise(take(e.SourceRegister), e.Mask, e.Xor)
		case *expr.Cmp:
			holds = compare(registers[e.Register], e.Op, e.Data)
			if e.Op != expr.CmpOpGte { // a range's upper bound may follow
				take(e.Register)
			}
		case *expr.Range:
			v := take(e.Register)
			holds = min(compare(v, expr.CmpOpGte, e.FromData), compare(v, expr.CmpOpLte, e.ToData)).invertedIf(e.Op == expr.CmpOpNeq)
		case *expr.Lookup:
			found, v := w.sets[in.sibling(e.SetName)].find(take(e.SourceRegister))
			holds = found.invertedIf(e.Invert)
			if e.IsDestRegSet && e.DestRegister == unix.NFT_REG_VERDICT && found != no {
				if v == nil {
					return Passed | Dropped | next
				}
				return missed | w.verdict(in, v)
			}
		case *expr.Match:
			holds = w.packet.match(e)
		case *expr.Limit, *expr.Quota, *expr.Connlimit, *expr.Dynset:
			holds = maybe
		case *expr.Verdict:
			return missed | w.verdict(in, e)
		case *expr.Reject:
			return missed | Dropped
		case *expr.Target:
			if e.Name == "REJECT" {
				return missed | Dropped
			}
		case *expr.Queue:
			return missed | Passed | Dropped
		}
		if holds == no {
			break
		} else if holds == maybe {
			missed = next
		}
	}
	return next
}

func bitwise(v, mask, xor []byte) []byte {
	if len(mask) == 0 || len(v) < len(mask) || len(xor) != len(mask) {
		return nil
	}
	out := make([]byte, len(mask))
	for i := range out {
		out[i] = v[i]&mask[i] ^ xor[i]
	}
	return out
}

func compare(v []byte, op expr.CmpOp, with []byte) truth {
	if len(v) < len(with) {
		return maybe
	}
	c := bytes.Compare(v[:len(with)], with)
	return truthOf(map[expr.CmpOp]bool{
		expr.CmpOpEq: c == 0, expr.CmpOpNeq: c != 0, expr.CmpOpLt: c < 0,
		expr.CmpOpLte: c <= 0, expr.CmpOpGt: c > 0, expr.CmpOpGte: c >= 0,
	}[op])
}

// match judges the iptables extensions that firewalls such as ufw rest on.
func (p Packet) match(m *expr.Match) truth {
	ports := func(from, to [2]uint16, invertFrom, invertTo bool) truth {
		return min(truthOf(from[0] <= sourcePort && sourcePort <= from[1]).invertedIf(invertFrom),
			truthOf(to[0] <= p.Port && p.Port <= to[1]).invertedIf(invertTo))
	}
	switch i := m.Info.(type) {
	case *xt.Comment:
		return yes
	case *xt.Udp:
		return ports(i.SrcPorts, i.DstPorts, i.InvFlags&xt.UdpInvSrcPorts != 0, i.InvFlags&xt.UdpInvDestPorts != 0)
	case *xt.Tcp:
		flags := truthOf(syn&i.FlagsMask == i.FlagsCmp).invertedIf(i.InvFlags&xt.TcpInvFlags != 0)
		return min(flags, ports(i.SrcPorts, i.DstPorts, i.InvFlags&xt.TcpInvSrcPorts != 0, i.InvFlags&xt.TcpInvDestPorts != 0))
	case *xt.ConntrackMtinfo3:
		if i.MatchFlags == uint16(xt.ConntrackState) || i.MatchFlags == uint16(xt.ConntrackState|xt.ConntrackStateAlias) {
			const stateNew, stateUntracked = 1 << 3, 1 << 8
			state := uint16(stateNew)
			if p.Protocol == unix.IPPROTO_ICMPV6 {
				state = stateUntracked
			}
			return truthOf(i.StateMask&state != 0).invertedIf(i.InvertFlags&uint16(xt.ConntrackState) != 0)
		}
	case *xt.AddrTypeV1:
		if i.Source == 0 && i.Flags == 0 {
			return truthOf(i.Dest&(1<<p.addressType()) != 0)
		}
	}
	if slices.Contains([]string{"icmp", "icmp6"}, m.Name) {
		// The first octet of the extension's data is the type, or 255 for any.
		if data, ok := m.Info.(*xt.Unknown); ok && len(*data) >= 4 && (*data)[3] == 0 {
			return truthOf((*data)[0] == p.Type || (*data)[0] == 255)
		}
	}
	return maybe
}
