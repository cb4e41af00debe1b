package steady

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/tc"
)

const ethernetLen = 14

// An instance names one process's veth pair, and is the handle of its tc filters.
type instance uint32

const pairName = "lspoam%08x%c"

func (i instance) name(end rune) string { return fmt.Sprintf(pairName, uint32(i), end) }

// An Owner tells a daemon from the others in its network namespace, and stays the same through a restart.
type Owner string

func (o Owner) alias() string {
	const longest = 255
	alias := "the clock of lspoam at " + string(o)
	return alias[:min(len(alias), longest)]
}

// claim fails while the instance's process runs. An abstract socket belongs to the network
// namespace, and ends with the process.
func (i instance) claim() (net.PacketConn, error) {
	return net.ListenPacket("unixgram", fmt.Sprintf("@lspoam-engine-%08x", uint32(i)))
}

// A pair is an engine's veth pair, and the means to give its program orders.
type pair struct {
	instance
	a, b    int // the indexes of its ends; orders go from b to a
	alias   string
	claimed net.PacketConn
	socket  int
	to      unix.RawSockaddrLinklayer
}

func makePair(i instance, owner Owner, run *ebpf.Program) (_ *pair, err error) {
	claimed, err := i.claim()
	if err != nil {
		return nil, err
	}
	if err = addVeth(i, owner, run); err == nil {
		var p *pair
		if p, err = openPair(i); err == nil {
			p.claimed = claimed
			return p, nil
		}
	}
	i.remove()
	_ = claimed.Close()
	if errors.Is(err, unix.EPERM) {
		return nil, errPrivilege
	}
	return nil, fmt.Errorf("cannot make its clock, which needs veth, tbf and clsact: %w", err)
}

func addVeth(i instance, owner Owner, run *ebpf.Program) error {
	err := netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: i.name('a'), TxQLen: -1}, PeerName: i.name('b'), PeerTxQLen: -1})
	if err != nil {
		return err
	}
	if err := i.setUpEnd('a', owner, run); err != nil {
		return err
	}
	return i.setUpEnd('b', owner, run)
}

func (i instance) setUpEnd(which rune, owner Owner, run *ebpf.Program) error {
	const noLinkLocal = 1 // IN6_ADDR_GEN_MODE_NONE
	end, err := netlink.LinkByName(i.name(which))
	if err != nil {
		return err
	}
	if err := netlink.LinkSetAlias(end, owner.alias()); err != nil {
		return err
	}
	if _, err := tc.AddQdisc(end); err != nil {
		return err
	}
	if _, err := tc.AddFilter(end, netlink.HANDLE_MIN_INGRESS, uint32(i), "lspoam_run", run); err != nil {
		return err
	}
	if err := netlink.QdiscAdd(shaper(end)); err != nil {
		return err
	}
	_ = netlink.LinkSetIP6AddrGenMode(end, noLinkLocal) // the host may have no IPv6
	return netlink.LinkSetUp(end)
}

// shaper always has a frame waiting behind the one that it lets pass.
func shaper(end netlink.Link) netlink.Qdisc {
	const rate, longest = 1_000_000_000 / uint64(programLimitsNS_PER_BYTE), uint32(programLimitsLONGEST_TICK_LEN)
	return &netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: end.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       rate, Buffer: netlink.Xmittime(rate, longest+100), Limit: 2*longest + 100,
	}
}

func openPair(i instance) (*pair, error) {
	a, errA := netlink.LinkByName(i.name('a'))
	b, errB := netlink.LinkByName(i.name('b'))
	if err := errors.Join(errA, errB); err != nil {
		return nil, err
	}
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.SetsockoptInt(socket, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1); err != nil {
		return nil, errors.Join(err, unix.Close(socket))
	}
	p := &pair{instance: i, a: a.Attrs().Index, b: b.Attrs().Index, alias: a.Attrs().Alias, socket: socket}
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, uint16(programLimitsETHERTYPE)))
	p.to = unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Protocol: protocol, Ifindex: int32(p.b), Halen: 6}
	return p, nil
}

// order does not wait. The program has usually carried it out by the time that it returns.
func (p *pair) order(op programOp, subject uint32) error {
	o := programOrder{Op: uint32(op), Subject: subject}
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(p.socket), uintptr(unsafe.Pointer(&o)), unsafe.Sizeof(o),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(&p.to)), unsafe.Sizeof(p.to))
	if errno != 0 {
		return errno
	}
	return nil
}

func (p *pair) close() {
	_ = unix.Close(p.socket)
	if p.claimed != nil {
		_ = p.claimed.Close()
	}
}

// remove takes away all that the instance has in the kernel. The pair goes last, since it is how
// a later process finds the rest.
func (i instance) remove() {
	i.unhook()
	if end, err := netlink.LinkByName(i.name('a')); err == nil {
		_ = netlink.LinkDel(end) // another process may have been faster
	}
}
