package firewall

import (
	"crypto/rand"
	"encoding/binary"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A table is an nftables table that only its own socket can change. `nft flush ruleset` leaves
// it alone, and the kernel removes it when the socket closes.
type table struct {
	*nftables.Table
	conn   *nftables.Conn
	socket *netlink.Conn
}

// newTable returns an empty table. What is added to it takes effect at conn.Flush.
func newTable() (*table, error) {
	// The name ends in a space so that the output of `nft list ruleset` can be loaded again.
	// The kernel refuses a whole file that touches an owned table, but nft reads the name without
	// the space. It then makes a copy that it owns itself, and that is gone when nft exits.
	t := &table{Table: &nftables.Table{Name: "lspoam_" + rand.Text()[:8] + " ", Family: nftables.TableFamilyINet}}
	var err error
	t.conn, err = nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(c *netlink.Conn) error {
		t.socket = c
		return nil
	}))
	if err != nil {
		return nil, err
	}
	if err := addOwnedTable(t.socket, t.Table); err != nil {
		_ = t.Close()
		return nil, err
	}
	return t, nil
}

// Close removes the table.
func (t *table) Close() error { return t.socket.Close() }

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

func (t *table) addHook(name string, hook *nftables.ChainHook, priority *nftables.ChainPriority) *nftables.Chain {
	return t.conn.AddChain(&nftables.Chain{Name: name, Table: t.Table, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: priority})
}

func (t *table) addChain(name string) *nftables.Chain {
	return t.conn.AddChain(&nftables.Chain{Name: name, Table: t.Table})
}

func (t *table) addRule(chain *nftables.Chain, parts ...[]expr.Any) {
	t.conn.AddRule(&nftables.Rule{Table: t.Table, Chain: chain, Exprs: slices.Concat(parts...)})
}
