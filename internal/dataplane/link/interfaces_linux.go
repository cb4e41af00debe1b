package link

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A Watcher follows the host's interfaces and their addresses. It takes the kernel's
// messages only as a sign to list them again, so an overrun loses nothing.
type Watcher struct {
	socket *os.File
	owners []owner // by index, since a name can change alone
}

// An owner is an interface that has an address.
type owner struct {
	address netip.Addr
	index   int
}

// WatchInterfaces returns the interfaces as they are now, and a watcher from then on.
func WatchInterfaces() (*Watcher, *Interfaces, error) {
	socket, err := subscribe(unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot follow the interfaces: %w", err)
	}
	w := &Watcher{socket: socket}
	var all *Interfaces
	for again := true; again; again = errors.Is(err, netlink.ErrDumpInterrupted) {
		all, err = w.list(true)
	}
	if err != nil {
		_ = w.Close()
		return nil, nil, fmt.Errorf("cannot list the interfaces: %w", err)
	}
	return w, all, nil
}

// subscribe opens a netlink socket that gets the kernel's messages of those groups.
func subscribe(groups uint32) (*os.File, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

// Run calls changed after each change, until ctx ends.
func (w *Watcher) Run(ctx context.Context, changed func(*Interfaces)) {
	defer context.AfterFunc(ctx, func() { _ = w.Close() })()
	for addresses, failed := false, false; ctx.Err() == nil; {
		if !failed {
			addresses = w.await()
		}
		all, err := w.list(addresses)
		failed = err != nil
		if !failed {
			changed(all)
		} else if !errors.Is(err, netlink.ErrDumpInterrupted) {
			pause(ctx)
		}
	}
}

// await reads all the messages that there are, at least one. It reports whether an
// address may have changed.
func (w *Watcher) await() (addresses bool) {
	conn, _ := w.socket.SyscallConn() // it fails only for a nil file
	var header [unix.SizeofNlMsghdr]byte
	woken := false
	_ = conn.Read(func(fd uintptr) bool { // it fails once the socket is closed
		for {
			_, err := unix.Read(int(fd), header[:])
			if errors.Is(err, syscall.EAGAIN) {
				return woken
			}
			kind := binary.NativeEndian.Uint16(header[4:])
			woken, addresses = true, addresses || err != nil || kind != unix.RTM_NEWLINK
		}
	})
	return addresses
}

func (w *Watcher) list(addresses bool) (*Interfaces, error) {
	links, err := netlink.LinkList()
	if err != nil {
		return nil, err
	}
	all, names := &Interfaces{Named: make(map[string]Interface), Holding: make(map[netip.Addr]string)}, make(map[int]string)
	all.HoldingIn = make(map[VRFAddress]string)
	vrfs := vrfsByInterface(links)
	for _, l := range links {
		const up = unix.IFF_UP | unix.IFF_LOWER_UP
		a := l.Attrs()
		names[a.Index] = a.Name
		var mac [macLen]byte
		copy(mac[:], a.HardwareAddr)
		for _, name := range append(a.AltNames, a.Name) {
			all.Named[name] = Interface{
				Index: a.Index, PointToPoint: a.RawFlags&unix.IFF_POINTOPOINT != 0, Up: a.RawFlags&up == up, VRF: vrfs[a.Index],
				Headerless: a.EncapType != "ether" && a.EncapType != "loopback", MAC: mac,
			}
		}
	}
	if addresses {
		list, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
		if err != nil {
			return nil, err
		}
		w.owners = nil
		for _, a := range list {
			address, _ := netip.AddrFromSlice(a.IP)
			w.owners = append(w.owners, owner{address.Unmap(), a.LinkIndex})
		}
	}
	for _, o := range w.owners {
		all.Holding[o.address] = names[o.index]
		held := VRFAddress{vrfs[o.index], o.address}
		if !all.Named[all.HoldingIn[held]].Up {
			all.HoldingIn[held] = names[o.index]
		}
	}
	return all, nil
}

// Close releases the watcher.
func (w *Watcher) Close() error { return w.socket.Close() }
