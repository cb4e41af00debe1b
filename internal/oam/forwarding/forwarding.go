// Package forwarding compares a node's paths with the kernel's forwarding tables.
//
// The daemon sends and receives below those tables, so its own packets get through where the
// kernel would drop or misroute user traffic. The package belongs to the agent's goroutine.
package forwarding

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/fib"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// A Mismatch is a way in which the kernel does not forward as a path says.
type Mismatch struct {
	// Code is the return code for an echo request that meets it (RFC 8029 section 4.4).
	Code lspping.ReturnCode
	// Reason names the entry or the setting at fault.
	Reason string
}

func mismatch(code lspping.ReturnCode, format string, args ...any) *Mismatch {
	return &Mismatch{code, fmt.Sprintf(format, args...)}
}

// A Checker has a copy of the kernel's tables. Until that is filled, it finds nothing wrong.
type Checker struct {
	fib.Table
	Paths *path.Table
	// Beneath names the interface of each link that has one.
	Beneath map[string]string
}

// IsReady reports whether the kernel has been read.
func (c *Checker) IsReady() bool { return c.Host != nil }

// Arriving checks that the kernel takes in a packet with that top label on a link.
func (c *Checker) Arriving(link string, label mpls.Label) *Mismatch {
	name := c.Beneath[link]
	if !c.IsReady() || name == "" || label == mpls.ImplicitNull {
		return nil
	}
	index, exists := c.Host.Indexes[name]
	switch {
	case int(label) >= c.Host.PlatformLabels:
		return mismatch(lspping.NoLabelEntry, "the kernel drops the label %d, since net.mpls.platform_labels is %d", label, c.Host.PlatformLabels)
	case exists && !c.Host.Interfaces[index].Input:
		return mismatch(lspping.NoLabelEntry, "the kernel drops labelled packets on %s, since net.mpls.conf.%[1]s.input is 0", c.Host.Interfaces[index].Name)
	default:
		return nil
	}
}

// Ending checks that the kernel ends the LSP of a path whose traffic comes by that link. It is
// not the kernel's label table that forwards a pseudowire, so none is checked.
func (c *Checker) Ending(p *path.Path, link string) *Mismatch {
	if !c.IsReady() || c.Beneath[link] == "" || !p.Ends() || p.Section || p.IsPseudowire() {
		return nil
	}
	label := p.In.Label
	entry, m := c.entry(link, label)
	if m != nil || c.Host.Pops(entry) {
		return m
	}
	// An egress may pop the label and send the packet on, unless that is for one of its own addresses.
	prefix, _ := path.PrefixOf(p.Incoming().Bottom())
	if c.Host.Owns(prefix) || len(entry.Hops) == 0 || slices.ContainsFunc(entry.Hops, func(h fib.Hop) bool { return len(h.Labels) > 0 }) {
		return mismatch(lspping.LabelSwitched, "the label %d should end here, but the kernel's entry for it has %s", label, c.Host.Describe(entry.Hops...))
	}
	return nil
}

func (c *Checker) entry(link string, label mpls.Label) (*fib.Entry, *Mismatch) {
	if m := c.Arriving(link, label); m != nil {
		return nil, m
	}
	if c.Labels[label] == nil {
		return nil, mismatch(lspping.NoLabelEntry, "the kernel's label table has no entry for %d", label)
	}
	return c.Labels[label], nil
}

// Switching checks that the kernel switches a label that comes by that link along those paths,
// which are all that have it.
func (c *Checker) Switching(paths []*path.Path, link string) *Mismatch {
	if !c.IsReady() || c.Beneath[link] == "" {
		return nil
	}
	label := paths[0].In.Label
	entry, m := c.entry(link, label)
	if m != nil {
		return m
	}
	isKnown := func(h fib.Hop) bool {
		return slices.ContainsFunc(paths, func(p *path.Path) bool { return p.Out == nil || c.isWay(h, p.Out) })
	}
	if !slices.ContainsFunc(entry.Hops, isKnown) {
		return mismatch(lspping.WrongLabel, "the kernel's entry for the label %d has %s, which is not the path's", label, c.Host.Describe(entry.Hops...))
	}
	return nil
}

// RoutedPrefix returns the prefix whose route should lead into a path, if there is such a route.
func (c *Checker) RoutedPrefix(p *path.Path) (netip.Prefix, bool) {
	// A path from the kernel's own routes cannot differ from them.
	if len(p.FEC) != 1 || p.Out == nil || c.Beneath[p.Out.Link] == "" || p.Source == config.KernelSource {
		return netip.Prefix{}, false
	}
	return path.PrefixOf(p.FEC[0])
}

// Entering compares the route to a prefix with the paths that have it as their RoutedPrefix. It
// returns what is wrong by their names, and reports whether the route is known yet.
//
// A path that the route does not use is a standby, as long as the route uses another.
func (c *Checker) Entering(prefix netip.Prefix) (wrong map[string]*Mismatch, known bool) {
	route := c.Routes[prefix]
	if route == nil || route.Local || route.Match.Bits() > prefix.Bits() {
		return nil, route != nil
	}
	var paths []*path.Path
	for p := range c.Paths.LeadingTo(prefix) {
		if _, routed := c.RoutedPrefix(p); routed {
			paths = append(paths, p)
		}
	}
	strays := slices.DeleteFunc(slices.Clone(route.Hops), func(h fib.Hop) bool {
		return slices.ContainsFunc(paths, func(p *path.Path) bool { return c.isWay(h, p.Out) })
	})
	usesNone := len(strays) == len(route.Hops)
	wrong = make(map[string]*Mismatch)
	for _, p := range paths {
		switch {
		case !route.Match.IsValid():
			wrong[p.Name] = mismatch(0, "the kernel has no route to %v, or one that drops the traffic", prefix)
		case usesNone, slices.ContainsFunc(strays, func(h fib.Hop) bool { return c.isToward(h, p.Out) }):
			ours := fib.Hop{Interface: c.Host.Indexes[c.Beneath[p.Out.Link]], Gateway: p.Out.NextHop.Addr(), Labels: p.Out.Labels}
			wrong[p.Name] = mismatch(0, "the kernel's route %v has %s, but the path has %s", route.Match, c.Host.Describe(strays...), c.Host.Describe(ours))
		}
	}
	return wrong, true
}

// isToward reports whether a hop leads to the next hop of out. A path or a hop without an IP
// address goes by its interface alone.
func (c *Checker) isToward(h fib.Hop, out *path.Out) bool {
	ours := out.NextHop.Addr().WithZone("")
	return h.Interface == c.Host.Indexes[c.Beneath[out.Link]] && (h.Gateway == ours || !h.Gateway.IsValid() || !ours.IsValid())
}

// isWay reports whether it has the same labels too.
func (c *Checker) isWay(h fib.Hop, out *path.Out) bool {
	sameLabel := func(x, y mpls.Label) bool { return x == y || x.IsExplicitNull() && y.IsExplicitNull() }
	return !h.OtherEncap && c.isToward(h, out) && slices.EqualFunc(h.Labels, out.Labels, sameLabel)
}
