package trace

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
)

// Last returns the last hop that answered, or nil.
func (b *Branch) Last() *Hop {
	if answered := len(b.Hops) - b.unansweredAtEnd(); answered > 0 {
		return &b.Hops[answered-1]
	}
	return nil
}

// Whole reports whether it reached the egress, and every hop answered.
func (b *Branch) Whole() bool {
	return b.Reached && !slices.ContainsFunc(b.Hops, isSilent)
}

// Blind reports whether packets get past a hop that did not answer. That router may have
// equal-cost next hops, which the trace cannot see.
func (b *Branch) Blind() bool {
	return b.partlyCut || slices.ContainsFunc(b.Hops[:len(b.Hops)-b.unansweredAtEnd()], isSilent)
}

func isSilent(h Hop) bool { return !h.Answered }

// CommonRouters names the hops that all the Destinations are known to take. On a blind branch
// the last is the first hop that did not answer.
func (b *Branch) CommonRouters() []string {
	if !b.Blind() {
		return b.Routers()
	}
	return names(b.Hops[:slices.IndexFunc(b.Hops, isSilent)+1])
}

// Routers names each hop up to the last that answered.
func (b *Branch) Routers() []string { return names(b.Hops[:len(b.Hops)-b.unansweredAtEnd()]) }

func names(hops []Hop) (all []string) {
	for _, h := range hops {
		all = append(all, h.name())
	}
	return all
}

func (h *Hop) name() string {
	if !h.From.IsValid() {
		return session.SilentRouter
	}
	return h.From.String()
}

// Conclusion says in words where the branch ends.
func (b *Branch) Conclusion() string {
	last, end := b.Last(), &b.Hops[len(b.Hops)-1]
	switch {
	case end.Err != nil:
		return fmt.Sprintf("the request cannot be sent: %v", end.Err)
	case last == nil:
		return "no hop answers"
	case b.Reached:
		return fmt.Sprintf("hop %d, %s, is the egress", last.TTL, last.name())
	}
	result, toward := last.Result, last.toward(b.Destinations[0])
	if result.Code == lspping.SeeDownstream && len(toward) == 1 {
		result = toward[0].Result
	}
	text := fmt.Sprintf("the last to answer is hop %d, %s: %v (code %d)", last.TTL, last.name(), result, uint8(result.Code))
	var routers []string
	for _, d := range toward {
		if d.Router.IsValid() && !d.Router.IsMulticast() {
			routers = append(routers, d.Router.String())
		}
	}
	if len(routers) > 0 {
		text += ", toward " + strings.Join(routers, " or ")
	}
	return text
}

// toward returns the downstreams that a destination may take.
func (h *Hop) toward(destination netip.Addr) []lspping.Downstream {
	if i := slices.IndexFunc(h.Downstream, func(d lspping.Downstream) bool { return d.Multipath.Has(destination) }); i >= 0 {
		return h.Downstream[i : i+1]
	}
	return h.Downstream
}
