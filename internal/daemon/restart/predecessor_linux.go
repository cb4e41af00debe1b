package restart

import (
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// A Predecessor is a running daemon, whose ports and store are free by the time the next one
// starts. Other versions read its JSON.
type Predecessor struct {
	PID int `json:"pid"`
	// StateDir is set by a daemon that moves its store if the config has another state_dir.
	StateDir string `json:"state_dir"`
	// Hidden is set if this user may not see what the process has open. Any port may then be its own.
	Hidden bool             `json:"hidden"`
	UDP    []netip.AddrPort `json:"udp"`
	TCP    []netip.AddrPort `json:"tcp"`
}

// Describe finds the ports that a process listens on.
func Describe(pid int) Predecessor {
	files, err := openFiles(pid)
	p := Predecessor{PID: pid, Hidden: err != nil}
	own := func(all []listener) (ports []netip.AddrPort) {
		for _, l := range all {
			if slices.Contains(files, fmt.Sprintf("socket:[%d]", l.inode)) {
				ports = append(ports, l.local)
			}
		}
		return ports
	}
	p.UDP, p.TCP = own(udpListeners()), own(tcpListeners())
	return p
}

func openFiles(pid int) ([]string, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return nil, err
	}
	files, err := process.FileDescriptorTargets()
	if err == nil && !slices.ContainsFunc(files, func(name string) bool { return name != "" }) {
		err = os.ErrPermission // it may list the descriptors, but not follow them
	}
	return files, err
}

// MayHaveOpen reports whether the process has that folder open, or hides what it has.
func (p *Predecessor) MayHaveOpen(dir string) bool {
	files, err := openFiles(p.PID)
	wanted, _ := os.Stat(dir) // no file is the same as nil
	return err != nil || slices.ContainsFunc(files, func(name string) bool {
		info, err := os.Stat(name)
		return err == nil && os.SameFile(info, wanted)
	})
}

// FreesUDP reports whether a UDP port that is in use will be free once the process has ended.
func (p *Predecessor) FreesUDP(port netip.AddrPort) bool {
	return p.Hidden || frees(p.UDP, port, udpListeners)
}

// FreesTCP is FreesUDP for a TCP port.
func (p *Predecessor) FreesTCP(port netip.AddrPort) bool {
	return p.Hidden || frees(p.TCP, port, tcpListeners)
}

func frees(own []netip.AddrPort, port netip.AddrPort, all func() []listener) bool {
	port = netip.AddrPortFrom(port.Addr().Unmap().WithZone(""), port.Port())
	if slices.Contains(own, port) {
		return true
	}
	overlaps := func(other netip.AddrPort) bool {
		return other.Port() == port.Port() && (other.Addr() == port.Addr() || other.Addr().IsUnspecified() || port.Addr().IsUnspecified())
	}
	return slices.ContainsFunc(own, overlaps) &&
		!slices.ContainsFunc(all(), func(l listener) bool { return overlaps(l.local) && !slices.Contains(own, l.local) })
}

// A listener is a socket of any process in this network namespace.
type listener struct {
	local netip.AddrPort
	inode uint64
}

func udpListeners() []listener {
	fs, _ := procfs.NewDefaultFS() // without /proc the tables are empty, and the process counts as hidden
	v4, _ := fs.NetUDP()
	v6, _ := fs.NetUDP6()
	return listenersOf(procfs.NetIPSocket(append(v4, v6...)), unix.BPF_TCP_CLOSE) // the state of UDP with no peer
}

func tcpListeners() []listener {
	fs, _ := procfs.NewDefaultFS()
	v4, _ := fs.NetTCP()  //nolint:staticcheck // netlink would be faster, but this is read once
	v6, _ := fs.NetTCP6() //nolint:staticcheck // as above
	return listenersOf(procfs.NetIPSocket(append(v4, v6...)), unix.BPF_TCP_LISTEN)
}

func listenersOf(sockets procfs.NetIPSocket, state uint64) (all []listener) {
	for _, s := range sockets {
		if address, ok := netip.AddrFromSlice(s.LocalAddr); ok && s.St == state {
			all = append(all, listener{netip.AddrPortFrom(address.Unmap(), uint16(s.LocalPort)), s.Inode})
		}
	}
	return all
}
