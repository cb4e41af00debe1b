package switchover

import (
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The two links from A to B. Each member is named after its link.
const (
	working = "working"
	backup  = "backup"
)

var (
	links = [...]string{working, backup}
	// user is where the traffic goes. B has that address.
	user = net.IPv4(203, 0, 113, 1)
)

// address is that of A (0) or B (1) on one of the links.
func address(link, node int) net.IP { return net.IPv4(10, 0, byte(link+1), byte(node+1)) }

// A namespace is a thread in a new network namespace. Both last as long as the process.
type namespace struct {
	calls  chan func()
	thread int
}

func newNamespace() (*namespace, error) {
	n := &namespace{calls: make(chan func())}
	go func() {
		runtime.LockOSThread()
		for f := range n.calls {
			f()
		}
	}()
	return n, n.do(func() error {
		n.thread = unix.Gettid()
		return unix.Unshare(unix.CLONE_NEWNET)
	})
}

func (n *namespace) do(f func() error) error {
	done := make(chan error)
	n.calls <- func() { done <- f() }
	return <-done
}

// A network is nodes A and B. Each link between them crosses a bridge, so that it can be cut and
// keep its carrier.
type network struct{ a, b, wires *namespace }

func newNetwork() (_ *network, err error) {
	n := &network{}
	for _, ns := range []**namespace{&n.a, &n.b, &n.wires} {
		if *ns, err = newNamespace(); err != nil {
			return nil, fmt.Errorf("it gives no network namespace: %w", err)
		}
	}
	for link := range links {
		if err := n.join(link); err != nil {
			return nil, fmt.Errorf("it gives no veth or no bridge: %w", err)
		}
	}
	return n, n.b.do(func() error {
		for _, name := range append(links[:], "all") { // B answers nothing, and any link will do
			_ = os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", []byte("0"), 0)
		}
		return assign("lo", user, 32)
	})
}

func (n *network) join(link int) error {
	name := links[link]
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: name, Flags: net.FlagUp}}
	if err := n.wires.do(func() error { return netlink.LinkAdd(bridge) }); err != nil {
		return err
	}
	for node, ns := range []*namespace{n.a, n.b} {
		port := netlink.LinkAttrs{Name: fmt.Sprint(name, node), Flags: net.FlagUp, MasterIndex: bridge.Index, TxQLen: -1}
		if err := n.wires.do(func() error {
			return netlink.LinkAdd(&netlink.Veth{LinkAttrs: port, PeerName: name, PeerNamespace: netlink.NsPid(ns.thread)})
		}); err != nil {
			return err
		}
		if err := ns.do(func() error { return assign(name, address(link, node), 24) }); err != nil {
			return err
		}
	}
	return nil
}

func assign(name string, ip net.IP, bits int) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	return errors.Join(netlink.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: ip, Mask: net.CIDRMask(bits, 32)}}), netlink.LinkSetUp(link))
}

// setCut cuts the working link both ways, or mends it.
func (n *network) setCut(cut bool) error {
	return n.wires.do(func() error {
		port := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: working + "1"}}
		if cut {
			return netlink.LinkSetNoMaster(port)
		}
		return netlink.LinkSetMaster(port, &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: working}})
	})
}
