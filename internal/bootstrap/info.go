package bootstrap

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/vccv"
	"github.com/lspoam/lspoam/oamtlv"
)

// A Role is the end of a session that this node is.
type Role string

// Roles.
const (
	Ingress Role = "ingress"
	Egress  Role = "egress"
	Peer    Role = "peer"
)

// An Info describes a session. It holds nothing that changes later.
type Info struct {
	Name    string // its path's
	FEC     string
	Role    Role
	Dialect oamtlv.Dialect
	Encap   oamtlv.Encap
	// CC is zero unless the config gives a pseudowire's VCCV, and CV unless the session is one of VCCV.
	CC vccv.CC
	CV vccv.CV
	bfd.Status
	Since   time.Time
	Defects defect.Set
	// Reason says in words why it is not Up, or what is wrong although it is.
	Reason string
	// Far is the source of the request at an egress, and of the reply at an ingress.
	Far netip.Addr
	// SignalFail says that traffic should leave the path, and Alarm that a person should look.
	SignalFail, Alarm bool
	// Blocked says that the kernel drops the path's user traffic.
	Blocked  bool
	Disabled bool
	// ExpectedMEP and ReceivedMEP are of connectivity verification, and may be nil.
	ExpectedMEP, ReceivedMEP mpls.MEPID
	// Branch is set with multipath, and Location once a session that is Down was traced.
	Branch   *Branch
	Location *trace.Branch
	Details
}

// Details is the part of an Info that an event leaves out.
type Details struct {
	Proposed Terms
	Agreed   *Terms // nil until the egress has been heard from
	Fallback *Fallback
	LastPing *Probe
	// Changing says that a change of the monitor waits for the egress's answer.
	Changing bool
	// RefusedChange says why the latest change was not made.
	RefusedChange string
	Loss, Delay   *meter.Report
	History       *History // nil if nothing has happened
}

// A Fallback tells why a session runs as RFC 5884, and what that cost.
type Fallback struct {
	Reason string
	Lost   []string
}

func (a *Agent) live() []*session {
	all := a.unsorted()
	slices.SortFunc(all, inListOrder)
	return all
}

func (a *Agent) unsorted() []*session {
	all := make([]*session, 0, len(a.sessions))
	for _, s := range a.sessions {
		if !s.retired {
			all = append(all, s)
		}
	}
	return slices.AppendSeq(all, maps.Values(a.standIns))
}

func inListOrder(x, y *session) int {
	if c := cmp.Compare(x.path().Name, y.path().Name); c != 0 {
		return c
	}
	return cmp.Or(cmp.Compare(y.role(), x.role()), cmp.Compare(y.serial, x.serial))
}

// role takes a provisioned session as an ingress, unless it is a sink.
func (s *session) role() Role {
	if s.path().Peer != nil {
		return Peer
	}
	if s.egress == nil && s.agreed.Mode != bfd.Sink {
		return Ingress
	}
	return Egress
}

func (a *Agent) describe(s *session, status loop.Status, health *defect.Status) Info {
	info := Info{
		Name: s.path().Name, FEC: s.path().FECText(), Role: s.role(), Dialect: s.dialect, Encap: s.agreed.Encap,
		Status: status.Status, Since: time.Unix(0, s.since), Defects: health.Defects, Reason: a.explain(s, &status, health),
		SignalFail: health.Signal == defect.SignalFail, Alarm: health.Alarm, Blocked: s.blocking, Disabled: s.disabled, ReceivedMEP: status.ReceivedMEP,
	}
	if selection := s.path().VCCV; selection != nil {
		info.CC, info.CV = selection.CC, s.cvType()
	}
	if s.verifying && s.agreed.Encap == oamtlv.GACh && s.agreed.Mode != bfd.Source {
		_, info.ExpectedMEP = a.meps(s)
	}
	if s.egress != nil {
		info.Far = s.egress.source
	} else if s.ingress != nil {
		info.Far, info.Reason, info.Branch, info.Location = s.ingress.replier, s.ingress.onBranch(info.Reason), s.ingress.branch, s.ingress.location
	}
	return info
}

func (a *Agent) details(s *session, status *bfd.Status) Details {
	d := Details{Proposed: a.proposedTerms(s), Agreed: a.agreedTerms(s, status), Loss: reportOf(s.loss), Delay: reportOf(s.delay), History: s.past()}
	if in := s.ingress; in != nil {
		if d.Changing, d.RefusedChange = in.beforeChange != nil, in.refusedChange; in.sequence > 0 {
			d.LastPing = a.lastPing(in)
		}
		if in.fallback != "" {
			d.Fallback = a.fallback(s)
		}
	}
	return d
}

func reportOf(run *meter.Run) *meter.Report {
	if run == nil {
		return nil
	}
	return new(run.Report)
}
