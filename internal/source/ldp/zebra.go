package ldp

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
)

// A nextHop is where a route sends its packets.
type nextHop struct {
	Address   netip.Addr `json:"ip"`
	Interface string     `json:"interfaceName"`
}

type route struct {
	Selected bool
	NextHops []struct {
		nextHop
		Active bool
		// Recursive marks one that is followed by what it resolves to.
		Recursive bool
	}
}

// interior holds the protocols whose routes a read cannot do without. Later releases of FRR
// count further types in the summary, and not each is a word of `show ip route`.
var interior = []string{"kernel", "connected", "static", "ospf", "ospf6", "isis", "openfabric", "rip", "ripng", "eigrp", "babel"}

// readRoutes adds the next hops of a family's selected routes, which is "ip" or "ipv6".
// It asks by protocol to leave out BGP, which LDP does not follow, and whose table may
// take zebra a minute to print.
func readRoutes(zebra *vty, family string, into map[netip.Prefix][]nextHop) error {
	summary, err := show[struct{ Routes []struct{ Type string } }](zebra, family+" route summary")
	if err != nil {
		return err
	}
	for _, protocol := range summary.Routes {
		if strings.HasSuffix(protocol.Type, "bgp") {
			continue
		}
		table, err := show[map[netip.Prefix][]route](zebra, family+" route "+protocol.Type)
		if err != nil && (!errors.Is(err, errRefused) || slices.Contains(interior, protocol.Type)) {
			return err
		}
		for prefix, routes := range table {
			if i := slices.IndexFunc(routes, func(r route) bool { return r.Selected }); i >= 0 {
				into[prefix] = routes[i].gateways()
			}
		}
	}
	return nil
}

func (r *route) gateways() (hops []nextHop) {
	for _, h := range r.NextHops {
		if h.Active && !h.Recursive && h.Address.IsValid() && !slices.Contains(hops, h.nextHop) {
			hops = append(hops, h.nextHop)
		}
	}
	return hops
}
