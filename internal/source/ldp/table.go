package ldp

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/mpls"
)

// A table is what FRR said in one whole read. Its parts are from slightly different moments.
type table struct {
	fecs map[netip.Prefix]*fec
	// sessions holds the age of each operational LDP session.
	sessions map[lsrID]time.Duration
	run      run
}

// A run tells one life of FRR's daemons from the next.
type run struct{ ldpd, zebra int64 }

// A fec is what the node does with one prefix.
type fec struct {
	local label
	hops  []labelledHop
	// unplaced says that ldpd uses a label for which no next hop was found.
	unplaced bool
}

// A labelledHop is a next hop, with the label that its router gave to a FEC.
type labelledHop struct {
	nextHop
	neighbour lsrID
	label     mpls.Label
}

// readTable needs zebra too, since ldpd shows from which neighbour a label is, but not the next hop.
func readTable(ctx context.Context, runDir string) (*table, error) {
	ldpd, err := dialVTY(ctx, runDir, "ldpd")
	if err != nil {
		return nil, err
	}
	defer ldpd.close()
	zebra, err := dialVTY(ctx, runDir, "zebra")
	if err != nil {
		return nil, err
	}
	defer zebra.close()

	bindings, err := readBindings(ldpd)
	if err != nil {
		return nil, err
	}
	routes := make(map[netip.Prefix][]nextHop)
	if err := readRoutes(zebra, "ip", routes); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(bindings, func(b binding) bool { return b.FEC.Addr().Is6() }) {
		if err := readRoutes(zebra, "ipv6", routes); err != nil {
			return nil, err
		}
	}
	adjacencies, err := readAdjacencies(ldpd)
	if err != nil {
		return nil, err
	}
	// These come last, so that they show any loss of a session that the bindings do.
	sessions, err := readSessions(ldpd)
	if err != nil {
		return nil, err
	}
	return &table{join(bindings, routes, adjacencies), sessions, run{ldpd.born.UnixNano(), zebra.born.UnixNano()}}, nil
}

func join(bindings []binding, routes map[netip.Prefix][]nextHop, adjacencies map[string][]adjacency) map[netip.Prefix]*fec {
	fecs := make(map[netip.Prefix]*fec)
	for _, b := range bindings {
		f := fecs[b.FEC]
		if f == nil {
			f = &fec{local: b.Local}
			fecs[b.FEC] = f
		}
		if b.InUse == 0 || !b.Remote.bound {
			continue
		}
		hops := hopsTo(b.Neighbour, routes[b.FEC], adjacencies)
		f.unplaced = f.unplaced || len(hops) == 0
		for _, hop := range hops {
			f.hops = append(f.hops, labelledHop{hop, b.Neighbour, b.Remote.value})
		}
	}
	return fecs
}

// hopsTo returns those of a route's next hops that are a neighbour.
func hopsTo(neighbour lsrID, route []nextHop, adjacencies map[string][]adjacency) (hops []nextHop) {
	isAnother := func(a adjacency) bool { return a.Neighbour != neighbour }
	for _, hop := range route {
		heard := adjacencies[hop.Interface]
		// Hellos may come from another address, as they do in IPv6. The hop is then the
		// neighbour if nothing else on its interface could be.
		alone := len(heard) > 0 && !slices.ContainsFunc(heard, isAnother) &&
			!slices.ContainsFunc(route, func(other nextHop) bool { return other != hop && other.Interface == hop.Interface })
		if alone || slices.Contains(heard, adjacency{neighbour, hop.Address}) {
			hops = append(hops, hop)
		}
	}
	return hops
}
