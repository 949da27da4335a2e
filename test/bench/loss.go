package main

import (
	"encoding/binary"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// beginLoss has each receiver lose its share of what comes from the LAN.
func (f *field) beginLoss() {
	if f.loss == 0 {
		return
	}
	for _, h := range f.receivers {
		h.Lose(f.loss)
		if f.name == caseLossTCP {
			f.loseTCP(h)
		}
	}
}

// loseTCP drops inside the host, so segments that its card has merged are lost together.
func (f *field) loseTCP(h *lab.Host) {
	const scale = 1_000_000
	conn, err := nftables.New(nftables.WithNetNSFd(h.Namespace()))
	rig.Must(f, err)
	table := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: "loss"})
	chain := conn.AddChain(&nftables.Chain{
		Table: table, Name: "input", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookInput, Priority: nftables.ChainPriorityFilter,
	})
	conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
		&expr.Meta{Register: 1, Key: expr.MetaKeyL4PROTO},
		&expr.Cmp{Register: 1, Data: []byte{unix.IPPROTO_TCP}},
		&expr.Meta{Register: 1, Key: expr.MetaKeyIIF},
		&expr.Cmp{Register: 1, Data: binary.NativeEndian.AppendUint32(nil, uint32(h.Interface("eth0").Index))},
		&expr.Numgen{Register: 1, Type: unix.NFT_NG_RANDOM, Modulus: scale},
		// Comparison is by octets, so the number must be big-endian.
		&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 4, Size: 4},
		&expr.Cmp{Register: 1, Op: expr.CmpOpLt, Data: binary.BigEndian.AppendUint32(nil, uint32(f.loss*scale))},
		&expr.Verdict{Kind: expr.VerdictDrop},
	}})
	rig.Must(f, conn.Flush())
}
