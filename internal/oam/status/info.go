// Package status describes sessions for the operator: in `show`, in events and in metrics.
package status

import (
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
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
	Source  string // see path.Path.Origin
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
	// Far is the address that the request came from at an egress, and the reply at an ingress.
	Far netip.Addr
	// Reply is the result of an ingress's latest request. It is zero while that has no reply.
	Reply lspping.Result
	// SignalFail says that traffic should leave the path, and Alarm that a person should look.
	SignalFail, Alarm bool
	// Blocked says that the kernel drops the path's user traffic.
	Blocked  bool
	Disabled bool
	// These say that the far end has yet to follow a change.
	ChangesKey, ChangesLabel bool
	// ExpectedMEP and ReceivedMEP are of connectivity verification, and may be nil.
	ExpectedMEP, ReceivedMEP mpls.MEPID
	// Branch is set with multipath, and Location once a session that is Down was traced.
	Branch   *session.Branch
	Location *trace.Branch
	Details
}

// Details is the part of an Info that an event leaves out.
type Details struct {
	Proposed Terms
	Agreed   *Terms // nil until the egress has been heard from
	Fallback *session.Fallback
	LastPing *probe.Result
	// Changing says that a change of the monitor waits for the egress's answer.
	Changing bool
	// RefusedChange says why the latest change was not made.
	RefusedChange string
	Loss, Delay   *meter.Report
	History       *session.History // nil if nothing has happened
	// Began is the time from which Downs counts, or zero if that is not known.
	Began time.Time
	// Engine is nil while the session runs no BFD.
	Engine *Engine
}

// An Engine says whether the kernel moves a session's packets, and if not, why.
type Engine struct {
	InKernel bool
	Refusal  steady.Refusal
}

// RoleOf takes a provisioned session as an ingress, unless it is a sink.
func RoleOf(s *session.Session) Role {
	switch {
	case s.Path().Peer != nil:
		return Peer
	case s.IsOwn() && s.Terms.Mode != bfd.Sink && !s.Monitor().ReturnAddress.IsValid():
		return Ingress
	default:
		return Egress
	}
}
