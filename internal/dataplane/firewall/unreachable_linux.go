package firewall

import (
	"io"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

// DropPortUnreachables stops the host from answering BFD packets with ICMP port
// unreachable, which it does when link.TapBFD is their only receiver. That lasts until the
// result is closed.
func DropPortUnreachables() (io.Closer, error) {
	t, err := newTable()
	if err != nil {
		return nil, err
	}
	output := t.addHook("output", nftables.ChainHookOutput, nftables.ChainPriorityFilter)
	for _, version := range portUnreachables {
		for _, port := range []uint16{bfd.PortSingleHop, bfd.PortMultihop} {
			t.addRule(output, version.dropFor(port))
		}
	}
	if err := t.conn.Flush(); err != nil {
		_ = t.Close()
		return nil, err
	}
	return t, nil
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
		metaIs(expr.MetaKeyL4PROTO, u.protocol),
		bytesAt(expr.PayloadBaseTransportHeader, 0, u.icmpType, u.code),
		bytesAt(expr.PayloadBaseTransportHeader, u.protocolAt, unix.IPPROTO_UDP),
		portIs(u.portAt, port),
		verdict(expr.VerdictDrop),
	)
}
