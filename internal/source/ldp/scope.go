package ldp

import (
	"net/netip"
	"slices"
)

const (
	// maxWholeRoutes is the most routes, apart from BGP's, with which all of FRR's table is read.
	// That takes about three seconds.
	maxWholeRoutes = 10_000
	// maxScope bounds the prefixes that FRR is asked for in one family. It walks its whole
	// table for each.
	maxScope = 4
)

// A scope is the part of FRR's table that is read: the FECs within some prefixes, or all if it is nil.
type scope []netip.Prefix

// scopeOf returns a few prefixes that cover all those wanted, and do not overlap.
func scopeOf(wanted []netip.Prefix) scope {
	s := scope{}
	for _, f := range families {
		prefixes := withoutCovered(slices.DeleteFunc(slices.Clone(wanted), func(p netip.Prefix) bool { return familyOf(p) != f }))
		for len(prefixes) > maxScope {
			closest := covering(prefixes[0], prefixes[1])
			for i := 2; i < len(prefixes); i++ {
				if p := covering(prefixes[i-1], prefixes[i]); p.Bits() > closest.Bits() {
					closest = p
				}
			}
			prefixes = withoutCovered(append(prefixes, closest))
		}
		s = append(s, prefixes...)
	}
	return s
}

// withoutCovered sorts the prefixes, and drops each that lies within another.
func withoutCovered(prefixes []netip.Prefix) (kept []netip.Prefix) {
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	for _, p := range prefixes {
		if len(kept) == 0 || !kept[len(kept)-1].Overlaps(p) {
			kept = append(kept, p)
		}
	}
	return kept
}

// covering returns the longest prefix that contains two that do not overlap.
func covering(x, y netip.Prefix) netip.Prefix {
	for !x.Contains(y.Addr()) {
		x = netip.PrefixFrom(x.Addr(), x.Bits()-1).Masked()
	}
	return x
}

// filters returns the words that limit a show command to the scope, for each command that it
// takes. Only prefixes of those families count.
func (s scope) filters(of ...family) (words []string) {
	if s == nil {
		return []string{""}
	}
	for _, p := range s {
		if slices.Contains(of, familyOf(p)) {
			words = append(words, " "+p.String()+" longer-prefixes")
		}
	}
	return words
}
