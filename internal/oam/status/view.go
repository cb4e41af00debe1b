package status

import (
	"fmt"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/oam/fault"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/oamtlv"
)

// A View is all that is known about a session at one moment.
type View struct {
	*session.Session
	session.Env
	// Status and Trouble are the loop's. They may be newer than the session's last report.
	Status bfd.Status
	session.Trouble
	// Verdict holds the defects that follow from them.
	Verdict defect.Status

	Faults fault.Conditions
	// LinkProblem says what is wrong with the interface, while the session's link is down.
	LinkProblem string
	// ForwardingProblem names the kernel's entry or setting that is at fault, if one is.
	ForwardingProblem string
	Blocked           bool
	FormerLabels      []session.FormerLabel
	// Each of these may be nil.
	Loss, Delay *meter.Report
	LostReply   *loop.LostReply
	Location    *trace.Branch
}

// Info describes the session, without its Details.
func (v *View) Info() Info {
	p := v.Path()
	info := Info{
		Name: p.Name, FEC: p.FECText(), Source: p.Origin(), Role: RoleOf(v.Session), Dialect: v.Dialect, Encap: v.Terms.Encap,
		Status: v.Status, Since: v.Since(), Defects: v.Verdict.Defects, Reason: clauses(v.explain(), v.explainFlapping()), ReceivedMEP: v.ReceivedMEP,
		SignalFail: v.Verdict.Signal == defect.SignalFail, Alarm: v.Verdict.Alarm, Blocked: v.Blocked, Disabled: v.Admin == session.Disabled,
	}
	info.ChangesKey, info.ChangesLabel = v.Keying == session.KeyChanging, len(v.FormerLabels) > 0
	if p.VCCV != nil {
		info.CC, info.CV = p.VCCV.CC, v.CVType()
	}
	if v.Verifies() && v.Terms.Encap == oamtlv.GACh && v.Terms.Mode != bfd.Source {
		_, info.ExpectedMEP = v.MEPs(v.Node)
	}
	switch role := v.Role.(type) {
	case *session.Egress:
		info.Far = role.From
	case *session.Ingress:
		info.Far, info.Branch, info.Location = role.Requests.Replier, role.Branch, v.Location
		info.Reason = OnBranch(role.Branch, info.Reason)
		if !role.Requests.IsOutstanding() {
			info.Reply = role.Requests.Result
		}
	}
	return info
}

// Details describes the rest.
func (v *View) Details() Details {
	d := Details{Proposed: v.proposedTerms(), Agreed: v.agreedTerms(), Loss: copyOf(v.Loss), Delay: copyOf(v.Delay), History: v.History(), Began: v.Began()}
	if in, ok := v.Role.(*session.Ingress); ok {
		d.Changing, d.RefusedChange = in.Change()
		d.Fallback, d.LastPing = in.Fallback(v.Node), v.lastPing(&in.Requests)
	}
	return d
}

func copyOf(r *meter.Report) *meter.Report {
	if r == nil {
		return nil
	}
	return new(*r)
}

// lastPing describes the latest request, or the one that was answered after it, or returns nil.
func (v *View) lastPing(r *session.Requests) *probe.Result {
	switch {
	case r.Sequence == 0:
		return nil
	case r.IsOutstanding():
		return &probe.Result{Sequence: r.Sequence, Sent: r.SentAt(v.Env, r.Sequence)}
	default:
		return &probe.Result{Sequence: r.Replied, Sent: r.SentAt(v.Env, r.Replied), Answered: true, From: r.Replier, Result: r.Result, RTT: r.RTT()}
	}
}

// OnBranch names a session's branch, which may be nil, before a text.
func OnBranch(b *session.Branch, text string) string {
	if b == nil || len(b.Routers) == 0 || text == "" {
		return text
	}
	if b.IsUnproven() {
		return fmt.Sprintf("on the flow to %v: %s", b.Destination, text)
	}
	return fmt.Sprintf("on the branch %s: %s", strings.Join(b.Routers, " > "), text)
}

// ExplainLocation says what the trace of a session that is Down has found.
func ExplainLocation(b *trace.Branch) string {
	if b.Reached {
		return b.Conclusion() + ", so the fault is in the return path or in BFD, or has passed"
	}
	return b.Conclusion()
}
