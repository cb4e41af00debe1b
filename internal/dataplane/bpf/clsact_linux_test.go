package bpf

import (
	"errors"
	"runtime"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/namespace"
)

// newInterface moves the test's thread, which ends with the test, to a network namespace of its own.
func newInterface(t *testing.T, iface netlink.Link) netlink.Link {
	runtime.LockOSThread()
	namespace.Need(t, "root, to make a network namespace", unix.Unshare(unix.CLONE_NEWNET))
	namespace.Need(t, "an interface of type "+iface.Type(), netlink.LinkAdd(iface))
	return iface
}

func newVeth(t *testing.T) netlink.Link {
	return newInterface(t, &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "eth0"}, PeerName: "eth1"})
}

// withoutTCX returns an attacher as it is on Linux 6.1.
func withoutTCX(t *testing.T) *attacher {
	a, err := newAttacher()
	namespace.Need(t, "eBPF", err)
	a.clsact, err = newClsact(&a.programObjects)
	check(t, err)
	return a
}

func expectFilters(t *testing.T, iface netlink.Link, want int) {
	t.Helper()
	filters, err := netlink.FilterList(iface, netlink.HANDLE_MIN_INGRESS)
	if err != nil || len(filters) != want {
		t.Fatalf("%v, %v; want %d filters", filters, err, want)
	}
}

func TestTwoDaemonsKeepTheirOwnClsactFilters(t *testing.T) {
	iface := newVeth(t)
	first, second := withoutTCX(t), withoutTCX(t)
	check(t, errors.Join(first.attach(iface.Attrs().Index), second.attach(iface.Attrs().Index)))
	expectFilters(t, iface, 2)
	first.close()
	expectFilters(t, iface, 1)
	second.close()
	expectFilters(t, iface, 0)
}

func TestIngressQdiscGetsOnlyTheIngressProgram(t *testing.T) {
	iface := newVeth(t)
	check(t, netlink.QdiscAdd(&netlink.Ingress{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: iface.Attrs().Index, Parent: netlink.HANDLE_INGRESS}}))
	a := withoutTCX(t)
	defer a.close()
	if err := a.attach(iface.Attrs().Index); !errors.Is(err, errNoEgressHook) {
		t.Error(err)
	}
	expectFilters(t, iface, 1)
}

func TestLinkWithoutEthernetHeadersIsNeitherCountedNorBlocked(t *testing.T) {
	iface := newInterface(t, &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "tun0"}, Mode: netlink.TUNTAP_MODE_TUN})
	k, p := NewKernel(), pathTo(0, "10.0.0.2")
	check(t, errors.Join(k.SetLinks(map[string]int{"core": iface.Attrs().Index}), k.Add(p)))
	namespace.Need(t, "eBPF", k.Prepare())
	defer k.Close()
	for _, err := range []error{k.Watch(p), k.Block(p, true)} {
		if !errors.Is(err, errNotEthernet) {
			t.Error(err)
		}
	}
}
