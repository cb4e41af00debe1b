package bpf

import (
	"errors"
	"fmt"
	"io"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// errNotEthernet is why an interface is left alone: the programs look for labels after an Ethernet header.
var errNotEthernet = errors.New("its interface has no Ethernet header")

// An attacher holds the loaded programs, and puts them on interfaces. They run before the other
// tc programs, any of which could end the chain. What those drop on the way out then counts as lost.
type attacher struct {
	programObjects
	// clsact is set if the kernel has no tcx, which came with Linux 6.6.
	clsact *clsact
	links  []io.Closer
}

func newAttacher() (*attacher, error) {
	a := new(attacher)
	if err := loadProgramObjects(&a.programObjects, nil); err != nil {
		return nil, err
	}
	return a, nil
}

// attach returns ENODEV if the interface has gone.
func (a *attacher) attach(index int) error {
	iface, err := netlink.LinkByIndex(index)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone {
		return unix.ENODEV
	} else if err != nil {
		return fmt.Errorf("cannot read its interface: %w", err)
	}
	if kind := iface.Attrs().EncapType; kind != "ether" && kind != "loopback" {
		return errNotEthernet
	}
	if a.clsact == nil {
		err = a.attachTCX(index)
		if !errors.Is(err, ebpf.ErrNotSupported) {
			return err
		}
		a.clsact, err = newClsact(&a.programObjects)
		if err != nil {
			return err
		}
	}
	return a.clsact.attach(iface)
}

func (a *attacher) attachTCX(index int) error {
	for direction, program := range map[ebpf.AttachType]*ebpf.Program{ebpf.AttachTCXIngress: a.LspoamIngress, ebpf.AttachTCXEgress: a.LspoamEgress} {
		l, err := link.AttachTCX(link.TCXOptions{Interface: index, Program: program, Attach: direction, Anchor: link.Head()})
		if err != nil {
			return err
		}
		a.links = append(a.links, l)
	}
	return nil
}

func (a *attacher) close() {
	for _, l := range a.links {
		_ = l.Close()
	}
	if a.clsact != nil {
		a.clsact.close()
	}
	_ = a.Close()
}
