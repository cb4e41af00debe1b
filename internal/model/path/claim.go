package path

import (
	"fmt"
	"iter"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/mpls"
)

// A Resource is something that a path can share only with paths that use it in the same way:
// an incoming label, a link's section, an L2TPv3 session, or an S-BFD or configured BFD discriminator.
type Resource struct {
	kind   resourceKind
	link   string
	number uint32
}

type resourceKind uint8

const (
	inLabel resourceKind = iota
	section
	l2tpSession
	discriminator
	configuredDiscriminator
)

// A Claim is one path's use of a Resource.
type Claim struct {
	Resource
	Path *Path
}

// Claims returns all that the path needs for itself.
func (p *Path) Claims() (all []Claim) {
	switch {
	case p.Section:
		all = append(all, Claim{Resource{kind: section, link: p.Out.Link}, p})
	case p.IsL2TP():
		all = append(all, Claim{Resource{l2tpSession, p.Out.Link, p.In.L2TP.ID}, p})
	case p.IsTransit(), p.Ends():
		all = append(all, Claim{Resource{kind: inLabel, number: uint32(p.InLabel())}, p})
	}
	if p.Reflect != nil {
		all = append(all, Claim{Resource{kind: discriminator, number: uint32(p.Reflect.Discriminator)}, p})
	}
	if d := p.configured(); d != 0 {
		all = append(all, Claim{Resource{kind: configuredDiscriminator, number: uint32(d)}, p})
	}
	return all
}

// A Misfit says why a path does not fit among the others.
type Misfit struct {
	// Key is the path's key that is at fault.
	Key, Reason string
}

func (m *Misfit) Error() string { return m.Key + ": " + m.Reason }

func misfit(key, format string, args ...any) *Misfit {
	return &Misfit{key, fmt.Sprintf(format, args...)}
}

// ErrTooMany is why a node that has Max paths takes no further one.
var ErrTooMany = misfit("name", "the node already has %d paths, which is the limit", Max)

// NoServer is why a path whose server does not exist does not fit.
func NoServer(p *Path) *Misfit {
	return misfit("server", "no earlier path is named %q; a server comes before its clients", p.Server)
}

// Against says why the claim cannot stand beside another path's on the same resource, or
// returns nil. Two paths that each fit with a third fit with each other.
func (c Claim) Against(other *Path) *Misfit {
	switch p := c.Path; {
	case c.kind == section:
		return misfit("fec", "the link %s already has the section %q", c.link, other.Name)
	case c.kind == l2tpSession:
		return misfit("in.session", "the path %q has it too", other.Name)
	case c.kind == configuredDiscriminator:
		return misfit("monitor.discriminator", "the path %q has it too", other.Name)
	case c.kind == discriminator:
		return p.Reflect.against(other.Reflect)
	case p.IsTransit() != other.IsTransit():
		return misfit("in.label", "the path %q has it too, and a label cannot both end here and pass through", other.Name)
	case !p.IsTransit() && (p.IsPseudowire() != other.IsPseudowire() || p.needsOwnLabel() || other.needsOwnLabel()):
		return misfit("in.label", "the path %q has it too, and this pseudowire needs its own", other.Name)
	default:
		return nil
	}
}

func (p *Path) needsOwnLabel() bool { return p.IsPseudowire() && (p.VCCV != nil || p.Reflect != nil) }

func (t *Target) against(other *Target) *Misfit {
	if t.Discriminator != other.Discriminator || *t == *other {
		return nil
	}
	return misfit("reflect", "the discriminator %v is already reflected with another key or min_interval", t.Discriminator)
}

// AgainstTargets says why the path does not fit beside the node's own targets, or returns nil.
func (p *Path) AgainstTargets(targets []Target) *Misfit {
	if p.Reflect == nil {
		return nil
	}
	for i := range targets {
		if m := p.Reflect.against(&targets[i]); m != nil {
			return m
		}
	}
	return nil
}

// Claimants yields the paths that use a resource.
func (t *Table) Claimants(r Resource) iter.Seq[*Path] {
	switch label := mpls.Label(r.number); {
	case r.kind == section:
		return t.sections.All(r.link)
	case r.kind == l2tpSession:
		return t.l2tp.All(l2tpKey{r.link, r.number})
	case r.kind == configuredDiscriminator:
		return t.configured.All(bfd.Discriminator(r.number))
	case r.kind == discriminator:
		return t.reflecting.All(bfd.Discriminator(r.number))
	case t.transit.Has(label):
		return t.transit.All(label)
	default:
		return t.byLabel.All(label)
	}
}

// Admits says why p does not fit among the table's paths and the node's own targets, or
// returns nil. A server comes before its clients, so none can carry itself.
func (t *Table) Admits(p *Path, targets []Target) *Misfit {
	if p.Server != "" && t.byName[p.Server] == nil {
		return NoServer(p)
	}
	for _, c := range p.Claims() {
		if other := find(t.Claimants(c.Resource), func(*Path) bool { return true }); other != nil {
			if m := c.Against(other); m != nil {
				return m
			}
		}
	}
	return p.AgainstTargets(targets)
}
