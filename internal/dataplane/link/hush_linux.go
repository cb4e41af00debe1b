package link

import (
	"crypto/rand"
	"io"
	"os"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

// Hush keeps the host from answering tapped BFD packets with "port unreachable", as
// it does while no program holds their port. It adds an nftables table, which the
// kernel removes when the result is closed or the process dies.
func Hush() (io.Closer, error) {
	const ownedBySocket, chain = 2, "hush" // NFT_TABLE_F_OWNER
	table := "lspoam_" + rand.Text()[:8]
	messages := [][]byte{
		nftMessage(unix.NFT_MSG_NEWTABLE, text(unix.NFTA_TABLE_NAME, table), number(unix.NFTA_TABLE_FLAGS, ownedBySocket)),
		nftMessage(unix.NFT_MSG_NEWCHAIN, text(unix.NFTA_CHAIN_TABLE, table), text(unix.NFTA_CHAIN_NAME, chain), text(unix.NFTA_CHAIN_TYPE, "filter"),
			nest(unix.NFTA_CHAIN_HOOK, number(unix.NFTA_HOOK_HOOKNUM, unix.NF_INET_LOCAL_OUT), number(unix.NFTA_HOOK_PRIORITY, 0))),
	}
	for _, version := range portUnreachables {
		for _, port := range []uint16{bfd.PortSingleHop, bfd.PortMultihop} {
			messages = append(messages, nftMessage(unix.NFT_MSG_NEWRULE,
				text(unix.NFTA_RULE_TABLE, table), text(unix.NFTA_RULE_CHAIN, chain), nest(unix.NFTA_RULE_EXPRESSIONS, version.dropFor(port)...)))
		}
	}

	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_NETFILTER)
	if err != nil {
		return nil, err
	}
	if err := commit(fd, messages); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "nftables"), nil
}

// A portUnreachable is that ICMP message in one IP version. Its offsets lead from the
// ICMP header into the packet that it quotes.
type portUnreachable struct {
	protocol, icmpType, code byte
	protocolAt, portAt       uint32
}

var portUnreachables = [...]portUnreachable{
	{protocol: unix.IPPROTO_ICMP, icmpType: 3, code: 3, protocolAt: 8 + 9, portAt: 8 + 20 + 2},
	{protocol: unix.IPPROTO_ICMPV6, icmpType: 1, code: 4, protocolAt: 8 + 6, portAt: 8 + 40 + 2},
}

// dropFor returns the expressions of the rule that drops it if it is about that UDP port.
func (u portUnreachable) dropFor(port uint16) []attribute {
	const verdictDrop = 0 // NF_DROP
	return slices.Concat(
		[]attribute{expression("meta", number(unix.NFTA_META_KEY, unix.NFT_META_L4PROTO), number(unix.NFTA_META_DREG, unix.NFT_REG_1)), equals(u.protocol)},
		bytesAt(0, u.icmpType, u.code),
		bytesAt(u.protocolAt, unix.IPPROTO_UDP),
		bytesAt(u.portAt, byte(port>>8), byte(port)),
		[]attribute{expression("immediate", number(unix.NFTA_IMMEDIATE_DREG, unix.NFT_REG_VERDICT),
			nest(unix.NFTA_IMMEDIATE_DATA, nest(unix.NFTA_DATA_VERDICT, number(unix.NFTA_VERDICT_CODE, verdictDrop))))},
	)
}

func bytesAt(offset uint32, want ...byte) []attribute {
	return []attribute{
		expression("payload", number(unix.NFTA_PAYLOAD_BASE, unix.NFT_PAYLOAD_TRANSPORT_HEADER), number(unix.NFTA_PAYLOAD_OFFSET, offset),
			number(unix.NFTA_PAYLOAD_LEN, uint32(len(want))), number(unix.NFTA_PAYLOAD_DREG, unix.NFT_REG_1)),
		equals(want...),
	}
}

func equals(want ...byte) attribute {
	return expression("cmp", number(unix.NFTA_CMP_SREG, unix.NFT_REG_1), number(unix.NFTA_CMP_OP, unix.NFT_CMP_EQ),
		nest(unix.NFTA_CMP_DATA, nl.NewRtAttr(unix.NFTA_DATA_VALUE, want)))
}
