package trace

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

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
	return b.Reached && !slices.ContainsFunc(b.Hops, func(h Hop) bool { return !h.Answered })
}

// Routers names each hop up to the last that answered.
func (b *Branch) Routers() (names []string) {
	for _, h := range b.Hops[:len(b.Hops)-b.unansweredAtEnd()] {
		names = append(names, h.name())
	}
	return names
}

func (h *Hop) name() string {
	if !h.From.IsValid() {
		return "?"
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
