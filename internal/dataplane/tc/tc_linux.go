// Package tc attaches eBPF programs as tc filters. Unlike a tcx link, a filter outlives its process.
package tc

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// lastPriority bounds the search for a filter priority that no other kind of filter has.
const lastPriority = 64

func clsactOn(iface netlink.Link) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: iface.Attrs().Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}}
}

// AddQdisc gives an interface a clsact qdisc, and reports whether it had none, nor an ingress qdisc.
func AddQdisc(iface netlink.Link) (added bool, err error) {
	err = netlink.QdiscAdd(clsactOn(iface))
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return false, fmt.Errorf("cannot add a clsact qdisc: %w", err)
	}
	return err == nil, nil
}

// RemoveUnusedQdisc removes the clsact qdisc if it has no filter.
func RemoveUnusedQdisc(iface netlink.Link) {
	in, inErr := netlink.FilterList(iface, netlink.HANDLE_MIN_INGRESS)
	out, outErr := netlink.FilterList(iface, netlink.HANDLE_MIN_EGRESS)
	if len(in)+len(out) == 0 && inErr == nil && outErr == nil {
		_ = netlink.QdiscDel(clsactOn(iface)) // it may have gone with its interface
	}
}

// AddFilter adds or replaces the filter with that handle, at the first priority that it can. All
// filters of one priority must have the same kind and protocol, and the newest of them runs first.
func AddFilter(iface netlink.Link, parent, handle uint32, name string, program *ebpf.Program) (_ netlink.Filter, err error) {
	filter := &netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: iface.Attrs().Index, Parent: parent, Handle: handle, Protocol: unix.ETH_P_ALL},
		Fd:          program.FD(), Name: name, DirectAction: true,
	}
	for filter.Priority = 1; filter.Priority <= lastPriority; filter.Priority++ {
		err = netlink.FilterReplace(filter)
		if err == nil {
			return filter, nil
		}
		if !errors.Is(err, unix.EINVAL) {
			break
		}
	}
	return nil, fmt.Errorf("cannot add a tc filter: %w", err)
}
