package link

import (
	"crypto/rand"
	"encoding/binary"
	"io"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

// DropPortUnreachables stops the host from answering BFD packets with ICMP port
// unreachable, which it does when TapBFD is their only receiver. It adds an nftables
// table. The kernel removes the table when the result is closed or the process dies.
func DropPortUnreachables() (io.Closer, error) {
	var socket *netlink.Conn
	conn, err := nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(c *netlink.Conn) error {
		socket = c
		return nil
	}))
	if err != nil {
		return nil, err
	}
	table := &nftables.Table{Name: "lspoam_" + rand.Text()[:8], Family: nftables.TableFamilyINet}
	err = addOwnedTable(socket, table)
	if err == nil {
		err = addDropRules(conn, table)
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	return socket, nil
}

// addOwnedTable adds a table that lasts only as long as the socket. The nftables library
// cannot do this: its AddTable ignores the table's flags.
func addOwnedTable(socket *netlink.Conn, table *nftables.Table) error {
	const flagOwner = 2 // NFT_TABLE_F_OWNER
	encoder := netlink.NewAttributeEncoder()
	encoder.ByteOrder = binary.BigEndian
	encoder.String(unix.NFTA_TABLE_NAME, table.Name)
	encoder.Uint32(unix.NFTA_TABLE_FLAGS, flagOwner)
	attributes, err := encoder.Encode()
	if err != nil {
		return err
	}
	message := func(kind netlink.HeaderType, flags netlink.HeaderFlags, body []byte) netlink.Message {
		nfgenmsg := []byte{byte(table.Family), unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}
		return netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | flags}, Data: append(nfgenmsg, body...)}
	}
	_, err = socket.SendMessages([]netlink.Message{
		message(unix.NFNL_MSG_BATCH_BEGIN, 0, nil),
		message(unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_NEWTABLE, netlink.Create|netlink.Acknowledge, attributes),
		message(unix.NFNL_MSG_BATCH_END, 0, nil),
	})
	if err == nil {
		_, err = socket.Receive()
	}
	return err
}

func addDropRules(conn *nftables.Conn, table *nftables.Table) error {
	chain := conn.AddChain(&nftables.Chain{
		Name: "output", Table: table, Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookOutput, Priority: nftables.ChainPriorityFilter,
	})
	for _, version := range portUnreachables {
		for _, port := range []uint16{bfd.PortSingleHop, bfd.PortMultihop} {
			conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: version.dropFor(port)})
		}
	}
	return conn.Flush()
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

// dropFor returns a rule that drops the message if it is about that UDP port.
func (u portUnreachable) dropFor(port uint16) []expr.Any {
	return slices.Concat(
		[]expr.Any{&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: unix.NFT_REG_1}, equals(u.protocol)},
		bytesAt(0, u.icmpType, u.code),
		bytesAt(u.protocolAt, unix.IPPROTO_UDP),
		bytesAt(u.portAt, byte(port>>8), byte(port)),
		[]expr.Any{&expr.Verdict{Kind: expr.VerdictDrop}},
	)
}

func bytesAt(offset uint32, want ...byte) []expr.Any {
	return []expr.Any{
		&expr.Payload{Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: uint32(len(want)), DestRegister: unix.NFT_REG_1},
		equals(want...),
	}
}

func equals(want ...byte) expr.Any {
	return &expr.Cmp{Op: expr.CmpOpEq, Register: unix.NFT_REG_1, Data: want}
}
