package ldp

import (
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/mpls"
)

// A nextHop is where a route sends its packets.
type nextHop struct {
	Address   netip.Addr `json:"ip"`
	Interface string     `json:"interfaceName"`
}

// A gateway is a next hop of one route.
type gateway struct {
	nextHop
	// Labels is what zebra pushes. It has none where the kernel lacks MPLS.
	Labels []mpls.Label
	Active bool
	// Recursive marks one that is followed by what it resolves to.
	Recursive bool
}

type route struct {
	Selected bool
	NextHops []gateway
}

// routes has the gateways of each selected route. A connected route has none.
type routes map[netip.Prefix][]gateway

// A family is zebra's word for an address family.
type family string

const (
	ipv4 family = "ip"
	ipv6 family = "ipv6"
)

var families = []family{ipv4, ipv6}

func familyOf(p netip.Prefix) family {
	if p.Addr().Is6() {
		return ipv6
	}
	return ipv4
}

// A summary says what zebra has, apart from BGP. LDP does not follow BGP, whose table may take
// zebra a minute to print.
type summary struct {
	protocols map[family][]string
	routes    int
}

func readSummary(zebra *vty) (summary, error) {
	s := summary{protocols: make(map[family][]string)}
	for _, f := range families {
		shown, err := show[struct {
			Routes []struct {
				Type string
				RIB  int
			}
		}](zebra, string(f)+" route summary")
		if err != nil {
			return s, err
		}
		for _, r := range shown.Routes {
			if !strings.HasSuffix(r.Type, "bgp") {
				s.protocols[f] = append(s.protocols[f], r.Type)
				s.routes += r.RIB
			}
		}
	}
	return s, nil
}

// interior holds the protocols whose routes a read cannot do without. Later releases of FRR
// count further types in the summary, and not each is a word of `show ip route`.
var interior = []string{"kernel", "connected", "static", "ospf", "ospf6", "isis", "openfabric", "rip", "ripng", "eigrp", "babel"}

// read adds the selected routes of those protocols that are within the scope.
func (r routes) read(zebra *vty, f family, protocols []string, within scope) error {
	for _, filter := range within.filters(f) {
		for _, protocol := range protocols {
			table, err := show[map[netip.Prefix][]route](zebra, string(f)+" route"+filter+" "+protocol)
			if err != nil && (!errors.Is(err, errRefused) || slices.Contains(interior, protocol)) {
				return err
			}
			for prefix, candidates := range table {
				if i := slices.IndexFunc(candidates, func(r route) bool { return r.Selected }); i >= 0 {
					r[prefix] = candidates[i].gateways()
				}
			}
		}
	}
	return nil
}

// readOwnPrefixes returns the host routes of the router's own interfaces: its loopback addresses.
func readOwnPrefixes(zebra *vty) (own []netip.Prefix, err error) {
	for _, f := range families {
		table, err := show[map[netip.Prefix][]route](zebra, string(f)+" route connected")
		if err != nil {
			return nil, err
		}
		for prefix := range table {
			if prefix.IsSingleIP() {
				own = append(own, prefix)
			}
		}
	}
	return own, nil
}

func (r *route) gateways() (all []gateway) {
	for _, g := range r.NextHops {
		isRepeat := slices.ContainsFunc(all, func(other gateway) bool { return other.nextHop == g.nextHop })
		if g.Active && !g.Recursive && g.Address.IsValid() && !isRepeat {
			all = append(all, g)
		}
	}
	return all
}
