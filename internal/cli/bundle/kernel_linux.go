package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// maxRoutes bounds each family's routes, since a router may have the whole Internet's.
const maxRoutes = 20_000

// A kernel gives the parts that come from the kernel, as this process sees it.
type kernel struct {
	names map[int]string // of the links, by index
}

func kernelParts(d *daemon) []part {
	k := &kernel{names: make(map[int]string)}
	parts := []part{
		{"kernel/links.txt", k.writeLinks},
		{"kernel/addresses.txt", k.writeAddresses},
		{"kernel/neighbours.txt", k.writeNeighbours},
		{"kernel/routes-ipv4.txt", k.routesOf(netlink.FAMILY_V4)},
		{"kernel/routes-ipv6.txt", k.routesOf(netlink.FAMILY_V6)},
		{"kernel/labels.txt", k.routesOf(netlink.FAMILY_MPLS)},
		{"kernel/nexthops.txt", k.writeNexthops},
		{"kernel/settings.txt", writeSettings},
	}
	for i, p := range parts {
		parts[i].write = func(ctx context.Context, w io.Writer) error {
			own, err := os.Readlink("/proc/self/ns/net")
			if theirs := d.process.GetNetworkNamespace(); err == nil && theirs != "" && theirs != own {
				return errors.New("the daemon is in another network namespace; run this command there")
			}
			return p.write(ctx, w)
		}
	}
	return parts
}

func kernelRelease() string {
	var name unix.Utsname
	_ = unix.Uname(&name) // it fails only for a bad pointer
	return "Linux " + unix.ByteSliceToString(name.Release[:])
}

func (k *kernel) writeLinks(_ context.Context, w io.Writer) error {
	links, err := netlink.LinkList()
	for _, l := range links {
		k.names[l.Attrs().Index] = l.Attrs().Name
	}
	for _, l := range links {
		a := l.Attrs()
		fmt.Fprintf(w, "%d: %s type %s state %s flags %s mtu %d", a.Index, a.Name, l.Type(), a.OperState, a.Flags, a.MTU)
		writeIfSet(w, "address", a.HardwareAddr.String())
		writeIfSet(w, "master", k.names[a.MasterIndex])
		if s := a.Statistics; s != nil {
			fmt.Fprintf(w, " rx %d errors %d dropped %d tx %d errors %d dropped %d", s.RxPackets, s.RxErrors, s.RxDropped, s.TxPackets, s.TxErrors, s.TxDropped)
		}
		fmt.Fprintln(w)
	}
	return err
}

func writeIfSet(w io.Writer, name, value string) {
	if value != "" && value != "<nil>" {
		fmt.Fprintf(w, " %s %s", name, value)
	}
}

func (k *kernel) writeAddresses(_ context.Context, w io.Writer) error {
	addresses, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	for _, a := range addresses {
		fmt.Fprintf(w, "%s dev %s flags %#x", a.IPNet, k.names[a.LinkIndex], a.Flags)
		writeIfSet(w, "peer", a.Peer.String())
		fmt.Fprintln(w)
	}
	return err
}

var neighbourStates = map[int]string{
	netlink.NUD_NONE: "none", netlink.NUD_INCOMPLETE: "incomplete", netlink.NUD_REACHABLE: "reachable", netlink.NUD_STALE: "stale",
	netlink.NUD_DELAY: "delay", netlink.NUD_PROBE: "probe", netlink.NUD_FAILED: "failed", netlink.NUD_NOARP: "noarp", netlink.NUD_PERMANENT: "permanent",
}

func (k *kernel) writeNeighbours(_ context.Context, w io.Writer) error {
	neighbours, err := netlink.NeighList(0, netlink.FAMILY_ALL)
	for _, n := range neighbours {
		fmt.Fprintf(w, "%s dev %s", n.IP, k.names[n.LinkIndex])
		writeIfSet(w, "lladdr", n.HardwareAddr.String())
		fmt.Fprintln(w, "", neighbourStates[n.State])
	}
	return err
}

// routesOf writes a family's routes in all tables.
func (k *kernel) routesOf(family int) func(context.Context, io.Writer) error {
	return func(_ context.Context, w io.Writer) error {
		count := 0
		err := netlink.RouteListFilteredIter(family, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
			if r.Family != family { // a kernel that lacks the family sends all others
				return true
			}
			if count++; count <= maxRoutes {
				k.writeRoute(w, &r)
			}
			return count <= maxRoutes
		})
		if count > maxRoutes {
			return fmt.Errorf("only the first %d routes are listed", maxRoutes)
		}
		return err
	}
}

func (k *kernel) writeRoute(w io.Writer, r *netlink.Route) {
	if r.MPLSDst != nil {
		fmt.Fprint(w, *r.MPLSDst)
	} else {
		fmt.Fprint(w, r.Dst)
	}
	fmt.Fprintf(w, " table %d type %d proto %s metric %d", r.Table, r.Type, r.Protocol, r.Priority)
	for _, hop := range append([]*netlink.NexthopInfo{{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via, NewDst: r.NewDst, Encap: r.Encap, Flags: r.Flags}}, r.MultiPath...) {
		writeIfSet(w, "dev", k.names[hop.LinkIndex])
		writeIfSet(w, "via", hop.Gw.String())
		writeIfSet(w, "via", fmt.Sprint(hop.Via))
		writeIfSet(w, "as", fmt.Sprint(hop.NewDst))
		writeIfSet(w, "encap", fmt.Sprint(hop.Encap))
		writeIfSet(w, "flags", strings.Join(hop.ListFlags(), ","))
	}
	fmt.Fprintln(w)
}

func writeSettings(_ context.Context, w io.Writer) (failure error) {
	const root = "/proc/sys/"
	for _, pattern := range []string{
		"net/mpls/platform_labels", "net/mpls/ip_ttl_propagate", "net/mpls/default_ttl", "net/mpls/conf/*/input",
		"net/ipv4/conf/*/rp_filter", "net/ipv4/conf/*/route_localnet", "net/ipv4/ip_forward", "net/ipv6/conf/all/forwarding",
	} {
		files, _ := filepath.Glob(root + pattern) // it fails only for a bad pattern
		if len(files) == 0 {
			fmt.Fprintf(w, "%s is not in this kernel\n", pattern)
		}
		for _, file := range files {
			if value, err := os.ReadFile(file); err != nil {
				failure = err
			} else {
				fmt.Fprintf(w, "%s = %s", strings.TrimPrefix(file, root), value)
			}
		}
	}
	return failure
}
