package bpf

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/lspoam/lspoam/internal/dataplane/tc"
)

const (
	// firstHandle is "LS" in ASCII. Each daemon in a network namespace takes one handle from there on.
	firstHandle = 0x4c530000
	maxDaemons  = 64
)

// errNoEgressHook means that only the ingress program is attached.
var errNoEgressHook = errors.New("its interface has an ingress qdisc; before Linux 6.6, counting or blocking what leaves needs a clsact qdisc in its place")

// A clsact attaches the programs as tc filters. Unlike a tcx link, a filter outlives its process.
// So it only calls the real program through a map, which the kernel empties when the process ends.
type clsact struct {
	objects *programObjects
	// handle is that of all our filters. The next daemon replaces those that a killed one left.
	handle uint32
	// claim keeps other daemons from using the handle.
	claim   net.PacketConn
	filters []netlink.Filter
	// qdiscs has the interfaces to which we added the qdisc.
	qdiscs []netlink.Link
}

func newClsact(objects *programObjects) (*clsact, error) {
	err := errors.Join(
		objects.LspoamPrograms.Put(programDirectionINGRESS, objects.LspoamIngress),
		objects.LspoamPrograms.Put(programDirectionEGRESS, objects.LspoamEgress))
	if err != nil {
		return nil, err
	}
	c := &clsact{objects: objects}
	for c.handle = firstHandle; c.handle < firstHandle+maxDaemons; c.handle++ {
		// An abstract socket belongs to the network namespace, and ends with the process.
		c.claim, err = net.ListenPacket("unixgram", fmt.Sprintf("@lspoam-tc-%x", c.handle))
		if err == nil {
			return c, nil
		}
	}
	return nil, fmt.Errorf("cannot choose a handle for the tc filters: %w", err)
}

func (c *clsact) attach(iface netlink.Link) error {
	if added, err := tc.AddQdisc(iface); err != nil {
		return err
	} else if added {
		c.qdiscs = append(c.qdiscs, iface)
	}
	if err := c.addFilter(iface, netlink.HANDLE_MIN_INGRESS, c.objects.LspoamCallIn); err != nil {
		return err
	}
	qdiscs, err := netlink.QdiscList(iface)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return fmt.Errorf("cannot list the qdiscs: %w", err)
	}
	// An ingress qdisc would accept the egress filter, and run it on what arrives.
	if slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "ingress" }) {
		return errNoEgressHook
	}
	return c.addFilter(iface, netlink.HANDLE_MIN_EGRESS, c.objects.LspoamCallOut)
}

func (c *clsact) addFilter(iface netlink.Link, parent uint32, program *ebpf.Program) error {
	filter, err := tc.AddFilter(iface, parent, c.handle, "lspoam", program)
	if err == nil {
		c.filters = append(c.filters, filter)
	}
	return err
}

// close removes our filters, and each qdisc that we added and nobody else uses.
func (c *clsact) close() {
	for _, filter := range c.filters {
		_ = netlink.FilterDel(filter) // it may have gone with its interface
	}
	for _, iface := range c.qdiscs {
		tc.RemoveUnusedQdisc(iface)
	}
	_ = c.claim.Close()
}
