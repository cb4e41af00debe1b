package integration

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// A host is a network namespace with no name, and one end of a veth as eth0.
type host struct {
	*netlink.Handle
	t    testing.TB
	ns   netns.NsHandle
	eth0 netlink.Link
}

// onSpareThread runs f on a thread that is thrown away afterwards.
func onSpareThread(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		done <- f()
	}()
	return <-done
}

// do runs f on the host, or beside the test if h is nil.
func (h *host) do(f func() error) error {
	if h == nil {
		return f()
	}
	return onSpareThread(func() error {
		if err := netns.Set(h.ns); err != nil {
			return err
		}
		return f()
	})
}

// twoHosts returns hosts at 198.51.100.1 and .2, and at 2001:db8::1 and ::2.
func twoHosts(t testing.TB) (a, b *host) {
	t.Helper()
	a, b = newHost(t), newHost(t)
	must(t, a.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "eth0", TxQLen: -1}, PeerName: "eth0", PeerNamespace: netlink.NsFd(b.ns)}))
	for i, h := range []*host{a, b} {
		var err error
		h.eth0, err = h.LinkByName("eth0")
		must(t, err)
		must(t, h.do(func() error { return os.WriteFile("/proc/sys/net/ipv6/conf/eth0/keep_addr_on_down", []byte("1"), 0) }))
		for _, format := range []string{"198.51.100.%d/24", "2001:db8::%d/64"} {
			address, err := netlink.ParseAddr(fmt.Sprintf(format, i+1))
			must(t, err)
			address.Flags = unix.IFA_F_NODAD
			must(t, h.AddrAdd(h.eth0, address))
		}
		must(t, errors.Join(h.LinkSetUp(h.eth0), h.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}})))
	}
	return a, b
}

func newHost(t testing.TB) *host {
	t.Helper()
	h := &host{t: t}
	need(t, "root, to make network namespaces", onSpareThread(func() (err error) {
		h.ns, err = netns.New()
		return err
	}))
	var err error
	h.Handle, err = netlink.NewHandleAt(h.ns, unix.NETLINK_ROUTE)
	must(t, err)
	t.Cleanup(func() { h.Close(); _ = h.ns.Close() })
	return h
}

// packetSocket returns a raw socket on eth0, whose reads time out.
func (h *host) packetSocket() int { return h.socketFor(unix.ETH_P_ALL) }

// socketFor is packetSocket for the frames of one protocol.
func (h *host) socketFor(protocol uint16) (fd int) {
	h.t.Helper()
	must(h.t, h.do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	h.t.Cleanup(func() { _ = unix.Close(fd) })
	must(h.t, errors.Join(
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Usec: 50_000}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(protocol), Ifindex: h.eth0.Attrs().Index}),
	))
	return fd
}

// capture records eth0. The function that it returns ends that, and names the file.
func (h *host) capture() func() string {
	h.t.Helper()
	fd := h.packetSocket()
	file, err := os.Create(filepath.Join(scratch(h.t), "eth0.pcap"))
	must(h.t, err)
	w := pcapgo.NewWriter(file)
	err = w.WriteFileHeader(1<<16, layers.LinkTypeEthernet)
	var stop atomic.Bool
	var reader sync.WaitGroup
	reader.Go(func() {
		for buffer := make([]byte, 1<<16); err == nil; {
			stopped := stop.Load()
			if n, failure := unix.Read(fd, buffer); n > 0 {
				err = w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: n, Length: n}, buffer[:n])
			} else if stopped && failure == unix.EAGAIN {
				return
			}
		}
	})
	end := sync.OnceValue(func() string {
		// Nothing more is let in, and what is queued is still read.
		nothing := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
		must(h.t, unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &nothing))
		stop.Store(true)
		reader.Wait()
		must(h.t, errors.Join(err, file.Close()))
		return file.Name()
	})
	h.t.Cleanup(func() { end() })
	return end
}
