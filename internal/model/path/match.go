package path

import (
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/lspping"
)

// keyOf leaves out of a FEC the protocol, which a request need not name.
func keyOf(f lspping.FEC) lspping.FEC {
	switch f := f.(type) {
	case lspping.LDP:
		return lspping.Generic(f)
	case lspping.BGP:
		return lspping.Generic(f)
	case lspping.PrefixSID:
		return lspping.PrefixSID{Prefix: f.Prefix}
	case lspping.AdjacencySID:
		f.IGP, f.From, f.To = lspping.AnyIGP, 0, 0
		return f
	default:
		return f
	}
}

func withoutLSPID(f lspping.FEC) lspping.FEC {
	if rsvp, ok := f.(lspping.RSVP); ok {
		rsvp.LSP = 0
		return rsvp
	}
	return f
}

// Matches reports whether a request for one FEC is for a binding of another. A generic
// prefix stands for that prefix in any protocol, and a segment's IGP counts only if
// both name it.
func Matches(asked, bound lspping.FEC) bool {
	_, generic := keyOf(bound).(lspping.Generic)
	return asked == bound || asked == keyOf(bound) || !generic && keyOf(asked) == bound
}

// PrefixOf returns the prefix of a FEC that stands for one in the global routing table.
func PrefixOf(f lspping.FEC) (netip.Prefix, bool) {
	switch f := keyOf(f).(type) {
	case lspping.Generic:
		return f.Prefix, true
	case lspping.PrefixSID:
		return f.Prefix, true
	default:
		return netip.Prefix{}, false
	}
}

// IsWithin reports whether one of those prefixes holds all of p.
func IsWithin(p netip.Prefix, prefixes []netip.Prefix) bool {
	return slices.ContainsFunc(prefixes, func(outer netip.Prefix) bool { return outer.Bits() <= p.Bits() && outer.Contains(p.Addr()) })
}
