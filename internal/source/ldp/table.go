package ldp

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/config"
)

// A table is what FRR said in one whole read. Its parts are from slightly different moments.
type table struct {
	fecs map[netip.Prefix]*fec
	// sessions holds the age of each operational LDP session.
	sessions map[lsrID]time.Duration
	run      run
	// partial says that FRR has too many routes, so that only some FECs were read.
	partial bool
}

// A run tells one life of FRR's daemons from the next.
type run struct{ ldpd, zebra int64 }

// readTable needs zebra too, since ldpd shows from which neighbour a label is, but not the next hop.
// If zebra has more than maxRoutes, it reads only the watched FECs and the router's own.
func readTable(ctx context.Context, c *config.LDP, maxRoutes int) (*table, error) {
	ldpd, err := dialVTY(ctx, c.RunDir, "ldpd")
	if err != nil {
		return nil, err
	}
	defer ldpd.close()
	zebra, err := dialVTY(ctx, c.RunDir, "zebra")
	if err != nil {
		return nil, err
	}
	defer zebra.close()

	size, err := readSummary(zebra)
	if err != nil {
		return nil, err
	}
	var within scope
	if size.routes > maxRoutes {
		own, err := readOwnPrefixes(zebra)
		if err != nil {
			return nil, err
		}
		within = scopeOf(append(own, c.Prefixes...))
	}
	bindings, err := readBindings(ldpd, within)
	if err != nil {
		return nil, err
	}
	selected := make(routes)
	for _, f := range families {
		if !slices.ContainsFunc(bindings, func(b binding) bool { return familyOf(b.FEC) == f }) {
			continue
		}
		if err := selected.read(zebra, f, size.protocols[f], within); err != nil {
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
	return &table{join(bindings, selected, adjacencies), sessions, run{ldpd.born.UnixNano(), zebra.born.UnixNano()}, within != nil}, nil
}
