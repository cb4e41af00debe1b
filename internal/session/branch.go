package session

import "slices"

// SilentRouter stands in a Branch's Routers for one that did not answer the trace.
const SilentRouter = "?"

// IsUnproven reports whether the branch, which may be nil, passes a router that does not answer.
// Nobody then knows whether the sessions cover every equal-cost way behind that router.
func (b *Branch) IsUnproven() bool { return b != nil && slices.Contains(b.Routers, SilentRouter) }
