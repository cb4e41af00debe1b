package integration

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The links from the near router to the far one. Each member is named after its link.
const (
	working  = "eth1"
	backup   = "eth2"
	ordinary = "eth3" // in no group
	nowhere  = ""
)

// A protectLab is a sender, a near router that forwards its traffic, and a far router that receives
// it. Each link between the routers crosses a bridge, so that it can fail and keep its carrier.
type protectLab struct {
	t                        testing.TB
	sender, near, wires, far *host
	members                  []adjacency // as the near router sees them
	farDaemon                *daemon
	pace                     pace
}

func newProtectLab(t testing.TB, p pace) *protectLab {
	l := &protectLab{t: t, pace: p}
	l.sender, l.near = twoHosts(t)
	l.wires, l.far = newHost(t), newHost(t)
	for i, name := range []string{working, backup, ordinary} {
		must(t, l.wires.LinkAdd(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br-" + name, Flags: net.FlagUp}}))
		for j, h := range []*host{l.near, l.far} {
			port := []string{"near-", "far-"}[j] + name
			must(t, l.wires.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: port, TxQLen: -1}, PeerName: name, PeerNamespace: netlink.NsFd(h.ns)}))
			must(t, errors.Join(l.wires.LinkSetMaster(l.wire(port), l.wire("br-"+name)), l.wires.LinkSetUp(l.wire(port))))
			h.assign(name, fmt.Sprintf("10.0.%d.%d/24", i+1, j+1))
		}
		if name != ordinary {
			l.members = append(l.members, adjacency{address: fmt.Sprintf("10.0.%d.2", i+1), local: fmt.Sprintf("10.0.%d.1", i+1), iface: name})
		}
	}
	must(t, l.near.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0) }))
	l.sender.routeVia(userRange, "198.51.100.2")
	l.far.assign("lo")
	users, err := netlink.ParseIPNet(userRange)
	must(t, err)
	must(t, l.far.RouteAdd(&netlink.Route{Dst: users, LinkIndex: 1, Type: unix.RTN_LOCAL, Table: unix.RT_TABLE_LOCAL, Scope: netlink.SCOPE_HOST}))
	must(t, l.far.do(func() (err error) { // it has no route back to the sender
		for _, name := range []string{"all", working, backup, ordinary} {
			err = errors.Join(err, os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", []byte("0"), 0))
		}
		return err
	}))
	l.farDaemon = startDaemon(t, l.far, writeConfig(t, l.peers(mirrored(l.members))))
	return l
}

func (l *protectLab) wire(name string) netlink.Link {
	found, err := l.wires.LinkByName(name)
	must(l.t, err)
	return found
}

func (l *protectLab) peers(all []adjacency) string {
	text := "peers:\n"
	for _, a := range all {
		text += fmt.Sprintf("  - {name: %s, interface: %[1]s, address: %s, local: %s, interval: %v, multiplier: %d}\n", a.iface, a.address, a.local, l.pace.interval, l.pace.multiplier)
	}
	return text
}

// config is the near router's, with a group of both members for each of those sets of keys.
func (l *protectLab) config(groups ...string) string {
	text := l.peers(l.members) + "protect:\n"
	for i, keys := range groups {
		text += fmt.Sprintf("  - {name: g%d, nexthop_id: %d, members: [%s, %s], %s}\n", i, firstNexthop+uint32(i), working, backup, keys)
	}
	return writeConfig(l.t, text)
}

const firstNexthop uint32 = 4_000_000_001

// cut drops all frames both ways, and neither router loses its carrier.
func (l *protectLab) cut(link string) { must(l.t, l.wires.LinkSetNoMaster(l.wire("far-"+link))) }

func (l *protectLab) mend(link string) {
	must(l.t, l.wires.LinkSetMaster(l.wire("far-"+link), l.wire("br-"+link)))
}

// unplug takes the near router's carrier away.
func (l *protectLab) unplug(link string) { must(l.t, l.wires.LinkSetDown(l.wire("near-"+link))) }

func (l *protectLab) plug(link string) { must(l.t, l.wires.LinkSetUp(l.wire("near-"+link))) }

// ip is the operator's command on the near router.
func (l *protectLab) ip(args ...string) error {
	_, err := exec.LookPath("ip")
	need(l.t, "iproute2", err)
	return l.near.do(func() error {
		out, err := exec.Command("ip", args...).CombinedOutput()
		return errIf(err != nil, "ip %v: %v: %s", args, err, out)
	})
}

// await returns a stream's packets from a number on, once n in a row have arrived on that link.
func (l *protectLab) await(s *stream, link string, from, n int) (seen stretch) {
	l.t.Helper()
	eventually(l.t, func() (err error) {
		seen, err = s.runOn(link, from, n)
		return err
	})
	return seen
}
