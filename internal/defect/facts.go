package defect

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
)

// A Kind is how a session came to be. It decides what silence and the far end's word mean.
type Kind uint8

// Kinds of session.
const (
	// IngressOverUDP learns of a failure of its own LSP only from the egress (RFC 5884).
	IngressOverUDP Kind = iota
	// Bootstrapped is any other session that LSP Ping sets up, at either end.
	Bootstrapped
	// Provisioned is configured at both ends, or is an S-BFD initiator.
	Provisioned
	// IPPeer is plain IP BFD, where a failure of either direction counts. So it does on an LSP
	// over UDP whose discriminators are configured.
	IPPeer
	// WithoutBFD was asked for other functions only, and is never Up.
	WithoutBFD
)

// A Reply is what the latest echo reply said about the path.
type Reply uint8

// Replies.
const (
	NoReply Reply = iota
	Accepted
	// Refused means that the far end answers, and does not run the session as asked.
	Refused
	// NotForwarded and WrongFEC are the failing return codes.
	NotForwarded
	WrongFEC
)

// Forwarding says whether this node's own forwarder treats user traffic as the path says.
type Forwarding uint8

// What is known of the forwarder.
const (
	// Forwards is also for a forwarder that is not checked.
	Forwards Forwarding = iota
	// MayForward is for while it has not been read, or routing may be reconverging.
	MayForward
	DoesNotForward
)

// Facts is all that is known about a session at one moment.
type Facts struct {
	Kind Kind
	Mode bfd.Mode

	// These are what BFD last reported.
	State, PeerState bfd.State
	Diag, PeerDiag   bfd.Diag
	Misconnected     bool

	Forwarding Forwarding
	Reply      Reply
	// Unanswered says that the periodic pings of a source get no reply, so its sink may be gone.
	Unanswered bool
	// Observed holds the defects that need no reasoning: those of the link, the label, the
	// server layer, the measurements and the attachment circuits.
	Observed Set

	// Slowed says that the peer makes an interval longer than was agreed. That counts from SlowedCountsAt.
	Slowed         bool
	SlowedCountsAt bfd.Instant

	// These are the operator's settings.
	path.Consequences
	Disabled            bool
	BlockIfMisconnected bool
	AdminDownGrace      time.Duration
	Flapping            path.FlapLimit
}

func (f *Facts) isBootstrapped() bool { return f.Kind == IngressOverUDP || f.Kind == Bootstrapped }

// works reports whether BFD shows that the path works. A source stays Up whatever
// happens, so only the word of its sink counts (RFC 6428 section 3.7.5).
func (f *Facts) works() bool {
	if f.Mode == bfd.Source {
		return f.State == bfd.Up && f.PeerState == bfd.Up && !f.Unanswered
	}
	return f.State == bfd.Up
}

// peerHasStopped knows both ways in which RFC 7726 section 2.3 ends a session.
func (f *Facts) peerHasStopped() bool {
	return f.PeerState == bfd.AdminDown || f.PeerState == bfd.Down && f.PeerDiag == bfd.DiagAdminDown
}

// hearsPeer reports whether the peer is running BFD toward this end.
func (f *Facts) hearsPeer() bool {
	return f.PeerState != bfd.AdminDown && (f.State > bfd.Down || f.PeerState > bfd.Down)
}

// timedOut reports whether the peer fell silent without saying AdminDown first. A source
// does not watch the incoming direction.
func (f *Facts) timedOut() bool {
	return f.Diag == bfd.DiagTimeExpired && f.PeerState != bfd.AdminDown && f.Mode != bfd.Source
}

// hasHeardNothing reports whether no packet has moved the session since it was started or enabled.
func (f *Facts) hasHeardNothing() bool {
	untouched := f.Diag == bfd.DiagNone || f.Diag == bfd.DiagAdminDown
	return untouched && f.State == bfd.Down && f.PeerState == bfd.Down && f.Mode != bfd.Source
}

// peerIsHeldDown reports whether the peer says that a defect at its end keeps it Down.
func (f *Facts) peerIsHeldDown() bool {
	held := f.PeerDiag == bfd.DiagMisconnectivity || f.PeerDiag == bfd.DiagPathDown
	return held && f.PeerState != bfd.AdminDown && (f.Diag == bfd.DiagNone || f.Diag == bfd.DiagNeighborDown)
}

// PeerReportsFault reports whether the peer sends a remote defect indication (RFC 6428 section
// 3.2). A peer that only starts again, while our old diagnostic still stands, does not.
func (f *Facts) PeerReportsFault() bool {
	switch {
	case f.peerHasStopped():
		return false
	case f.Mode == bfd.Source && f.State == bfd.Up:
		return f.PeerState != bfd.Up && f.PeerDiag != bfd.DiagNone
	default:
		return f.peerIsHeldDown() || f.Diag == bfd.DiagNeighborDown && (f.State == bfd.Down || f.PeerDiag != bfd.DiagNone)
	}
}

// failingByChoice returns the defects that the operator has made a signal fail.
func (f *Facts) failingByChoice() Set {
	return Set(0).With(PeriodMisconfiguration, f.PeriodFails).With(ExcessLoss|ExcessDelay, f.DegradeFails)
}
