package guest

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netns"
)

// A router is a network namespace that forwards IP and MPLS.
type router struct {
	t       testing.TB
	name    string // of the namespace, for `ip netns`; unique in the guest
	address string // on lo
	dir     string // for all that its programs write
	ports   []string
	ns      netns.NsHandle
}

var routerCount atomic.Int32

// newRouter skips the test outside the guest.
func newRouter(t testing.TB, name, address string) *router {
	t.Helper()
	needGuest(t)
	r := &router{t: t, name: fmt.Sprint(name, "-", routerCount.Add(1)), address: address}
	r.dir = filepath.Join("/run/routers", r.name)
	must(t, os.MkdirAll(r.dir, 0o755))
	must(t, onSpareThread(func() (err error) {
		r.ns, err = netns.NewNamed(r.name)
		return err
	}))
	t.Cleanup(func() { _, _ = r.ns.Close(), netns.DeleteNamed(r.name) })
	if _, err := os.Stat("/sys/module/mpls_iptunnel"); err != nil {
		r.sh("modprobe -a mpls_router mpls_gso mpls_iptunnel")
	}
	r.sysctl("net.ipv4.ip_forward", "1")
	r.sysctl("net.ipv6.conf.all.forwarding", "1")
	r.sysctl("net.ipv6.conf.default.accept_dad", "0")
	r.sysctl("net.mpls.platform_labels", "10000")
	r.sysctl("net.mpls.conf.lo.input", "1")
	r.ip("link set lo up\n address add %s dev lo", address)
	return r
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

// do runs f in the router's namespace. A socket or a process that f makes stays there.
func (r *router) do(f func() error) error {
	return onSpareThread(func() error {
		if err := netns.Set(r.ns); err != nil {
			return err
		}
		return f()
	})
}

// sysctl takes a key with dots, or with slashes where an interface has a dot in its name.
func (r *router) sysctl(key, value string) {
	r.t.Helper()
	if !strings.Contains(key, "/") {
		key = strings.ReplaceAll(key, ".", "/")
	}
	must(r.t, r.do(func() error { return os.WriteFile("/proc/sys/"+key, []byte(value), 0) }))
}

// ip runs each line as a command of ip(8). All run in one process, since a process is slow to start here.
func (r *router) ip(format string, args ...any) {
	r.t.Helper()
	r.run("ip", "-batch", r.write("ip.batch", fmt.Sprintf(format+"\n", args...))).expect(r.t, 0)
}

// write returns the name of the file, which is in the router's folder.
func (r *router) write(name, text string) string {
	r.t.Helper()
	file := filepath.Join(r.dir, name)
	must(r.t, os.WriteFile(file, []byte(text), 0o644))
	return file
}

// connect joins two routers by a veth that takes MPLS. Each address has a prefix length.
func connect(a *router, portOfA, addressOfA string, b *router, portOfB, addressOfB string) {
	a.t.Helper()
	a.ip("link add name %s type veth peer name %s netns %s", portOfA, portOfB, b.name)
	a.addPort(portOfA, addressOfA)
	b.addPort(portOfB, addressOfB)
}

// addPort gives an interface an address, sets it up, and lets it take MPLS.
func (r *router) addPort(name, address string) {
	r.t.Helper()
	r.ip("address add %s dev %s\n link set dev %[2]s up", address, name)
	r.sysctl("net/mpls/conf/"+name+"/input", "1")
	r.ports = append(r.ports, name)
}

// reaches reports whether user traffic from the router arrives at an address of another. It tests
// that direction only. Each datagram is a new flow, and all of them must arrive.
func (r *router) reaches(far *router, address string) bool {
	r.t.Helper()
	const flows = 8
	return r.arrivals(far, address, flows) == flows
}

// arrivals sends one UDP datagram in each of a number of flows, and counts those that arrive.
func (r *router) arrivals(far *router, address string, flows int) (count int) {
	r.t.Helper()
	receiver := far.listen(address)
	defer func() { _ = receiver.Close() }()
	for range flows {
		sender := r.listen(r.address)
		// With no route the write fails, and the datagram counts as lost.
		_, _ = sender.WriteTo([]byte("user traffic"), receiver.LocalAddr())
		must(r.t, sender.Close())
	}
	for ; count < flows; count++ {
		must(r.t, receiver.SetReadDeadline(time.Now().Add(time.Second)))
		if _, err := receiver.Read(make([]byte, 64)); err != nil {
			break
		}
	}
	return count
}

// listen opens a UDP socket on a free port.
func (r *router) listen(address string) (conn *net.UDPConn) {
	r.t.Helper()
	must(r.t, r.do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(address), 0)))
		return err
	}))
	return conn
}
