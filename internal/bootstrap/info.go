package bootstrap

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/loop"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// A Role is the end of a session that this node is.
type Role string

// Roles.
const (
	Ingress Role = "ingress"
	Egress  Role = "egress"
)

// An Info describes a session. It holds nothing that changes later.
type Info struct {
	Name    string // its path's
	FEC     lspping.FECStack
	Role    Role
	Dialect oamtlv.Dialect
	Encap   oamtlv.Encap
	bfd.Status
	Since   time.Time
	Defects Defects
	// Reason says in words why it is not Up, or what is wrong although it is.
	Reason string
	// Far is the source of the request at an egress, and of the reply at an ingress.
	Far netip.Addr

	Proposed Terms
	Agreed   *Terms // nil until the egress has been heard from
	Fallback *Fallback
	LastPing *Probe
}

// A Fallback tells why a session runs as RFC 5884, and what that cost.
type Fallback struct {
	Reason string
	Lost   []string
}

// Sessions describes every session, by name, and among those of one path with
// the ingress first and then the newest.
func (a *Agent) Sessions() []Info { return a.describeAll(a.live()) }

// SessionsOn describes the sessions of one path.
func (a *Agent) SessionsOn(name string) ([]Info, error) {
	p, err := a.named(name)
	if err != nil {
		return nil, err
	}
	return a.describeAll(slices.SortedFunc(slices.Values(a.byPath[p]), inListOrder)), nil
}

func (a *Agent) live() []*session {
	var all []*session
	for _, sessions := range a.byPath {
		all = append(all, sessions...)
	}
	slices.SortFunc(all, inListOrder)
	return all
}

func inListOrder(x, y *session) int {
	if c := cmp.Compare(x.path().Name, y.path().Name); c != 0 {
		return c
	}
	return cmp.Or(cmp.Compare(y.role(), x.role()), y.created.Compare(x.created), cmp.Compare(x.local, y.local))
}

func (s *session) role() Role {
	if s.ingress != nil {
		return Ingress
	}
	return Egress
}

func (a *Agent) describeAll(sessions []*session) []Info {
	locals := make([]bfd.Discriminator, len(sessions))
	for i, s := range sessions {
		locals[i] = s.local
	}
	infos := make([]Info, len(sessions))
	for i, status := range a.Loop.Statuses(locals) {
		infos[i] = a.describe(sessions[i], status)
	}
	return infos
}

func (a *Agent) describe(s *session, status loop.Status) Info {
	info := Info{
		Name: s.path().Name, FEC: s.path().FEC, Role: s.role(), Dialect: s.dialect, Encap: s.agreed.Encap,
		Status: status.Status, Since: s.since, Defects: s.defects.after(status.Status), Reason: explain(s, &status),
		Proposed: a.proposedTerms(s), Agreed: a.agreedTerms(s, &status.Status),
	}
	if s.egress != nil {
		info.Far = s.egress.source
		return info
	}
	if in := s.ingress; in.sequence > 0 {
		info.LastPing, info.Far = new(in.lastPing), in.replier
	}
	if why := s.ingress.fallback; why != "" {
		info.Fallback = &Fallback{why, lostInFallback(a.proposal(s))}
	}
	return info
}
