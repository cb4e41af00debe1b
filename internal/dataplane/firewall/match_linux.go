package firewall

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// This file has the parts that rules are made of.

func metaIs(key expr.MetaKey, want ...byte) []expr.Any {
	return []expr.Any{&expr.Meta{Key: key, Register: unix.NFT_REG_1}, equals(want)}
}

func interfaceKey(index int) []byte { return binary.NativeEndian.AppendUint32(nil, uint32(index)) }

func arrivedOn(index int) []expr.Any { return metaIs(expr.MetaKeyIIF, interfaceKey(index)...) }

func arrivedOnAnyOf(interfaces *nftables.Set) []expr.Any {
	return []expr.Any{
		&expr.Meta{Key: expr.MetaKeyIIF, Register: unix.NFT_REG_1},
		&expr.Lookup{SourceRegister: unix.NFT_REG_1, SetName: interfaces.Name, SetID: interfaces.ID},
	}
}

func bytesAt(header expr.PayloadBase, offset uint32, want ...byte) []expr.Any {
	return []expr.Any{&expr.Payload{Base: header, Offset: offset, Len: uint32(len(want)), DestRegister: unix.NFT_REG_1}, equals(want)}
}

// portIs takes an offset from the transport header.
func portIs(offset uint32, port uint16) []expr.Any {
	return bytesAt(expr.PayloadBaseTransportHeader, offset, binary.BigEndian.AppendUint16(nil, port)...)
}

// destinationIn takes a prefix of whole bytes.
func destinationIn(p netip.Prefix) []expr.Any {
	family, offset := byte(unix.NFPROTO_IPV6), uint32(24)
	if p.Addr().Is4() {
		family, offset = unix.NFPROTO_IPV4, 16
	}
	return slices.Concat(metaIs(expr.MetaKeyNFPROTO, family), bytesAt(expr.PayloadBaseNetworkHeader, offset, p.Addr().AsSlice()[:p.Bits()/8]...))
}

func fromThisHost() []expr.Any {
	return []expr.Any{
		&expr.Fib{Register: unix.NFT_REG_1, FlagSADDR: true, ResultADDRTYPE: true},
		equals(binary.NativeEndian.AppendUint32(nil, unix.RTN_LOCAL)),
	}
}

func verdict(kind expr.VerdictKind) []expr.Any { return []expr.Any{&expr.Verdict{Kind: kind}} }

func goTo(chain *nftables.Chain) []expr.Any {
	return []expr.Any{&expr.Verdict{Kind: expr.VerdictGoto, Chain: chain.Name}}
}

func equals(want []byte) expr.Any {
	return &expr.Cmp{Op: expr.CmpOpEq, Register: unix.NFT_REG_1, Data: want}
}
