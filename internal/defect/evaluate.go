// Package defect decides what is wrong with a session's path, and what follows from that:
// signal fail, alarm, suppression and blocking (RFC 6428 section 3.7, RFC 6371 section 5.1).
//
// The rule is that a session is Up, or is disabled here, or has a defect that says why not.
// Only coming Up, or being disabled here, clears a failure.
//
// Evaluate is pure. Its caller compares the result with the last one, and brings events,
// metrics, fault messages and the kernel in line.
package defect

import (
	"time"

	"github.com/lspoam/lspoam/bfd"
)

const (
	// AlarmHoldOff lets the AIS of a server arrive before its clients raise alarms. Signal
	// fail, on which traffic is switched, does not wait for it.
	AlarmHoldOff = 2500 * time.Millisecond
	// FirstPacketWait is how long a provisioned session waits for its peer. No bootstrap tells
	// it when the far end has started, so after that, silence is a loss of continuity.
	FirstPacketWait = 3500 * time.Millisecond
	// EstablishWait is how long a session may take to come Up. It is longer than the longest
	// pause between two bootstrap requests.
	EstablishWait = 6 * time.Second
)

const (
	// explaining holds the defects that say why a session is not Up.
	explaining = LossOfContinuity | Misconnectivity | RemoteDefect | LDI | LKR | Locked | LinkDown | NoLabel | ForwardingMismatch
	// alarming holds those that call for a person, unless they are suppressed.
	alarming = explaining | NotEstablished | PeriodMisconfiguration | MEPMisconfiguration | Throttled | Flapping
	// failing holds those that are a signal fail at any session but a source (RFC 6428 section 3.7.3).
	failing = explaining &^ RemoteDefect
)

// Evaluate returns a session's status, given its last one and the facts. It also returns
// when to call it again if no fact changes, or bfd.Never.
func Evaluate(last Status, f Facts, now bfd.Instant) (Status, bfd.Instant) {
	e := evaluation{Status: last, f: f, now: now, next: bfd.Never}
	if f.Disabled {
		return e.disabled(), bfd.Never
	}
	e.followPhase()
	e.followForwarding()
	e.followPeriod()
	e.findDefects()
	e.followFlaps()
	e.decideSignal()
	e.decideAlarm()
	e.Block = f.BlockIfMisconnected && e.Defects.Has(Misconnectivity)
	e.BlockOutgoing = f.BlockOnLoss && e.Defects.Has(LossOfContinuity)
	return e.Status, e.next
}

// An evaluation is one call of Evaluate.
type evaluation struct {
	Status
	f         Facts
	now, next bfd.Instant
}

// reached reports whether that time has come. If not, it asks for a call then.
func (e *evaluation) reached(t bfd.Instant) bool {
	if e.now < t {
		e.next = min(e.next, t)
	}
	return e.now >= t
}

func (e *evaluation) enter(p Phase) {
	switch {
	case e.Phase == p:
		return
	case p == PeerStopped:
		e.waitFrom = bfd.Never
	case e.Phase == PeerStopped: // the wait for a first packet is over
		e.waitFrom = e.now.Add(-FirstPacketWait)
	}
	e.Phase, e.Since = p, e.now
}

// disabled forgets every failure, since the operator has acted on it.
func (e *evaluation) disabled() Status {
	e.enter(Disabled)
	m := Memory{Phase: Disabled, Since: e.Since}
	if e.Signal == SignalOK {
		m.Signal = SignalOK
	}
	return Resume(m, e.waitFrom)
}

// followPhase moves the phase on, and notes the defects that are to last.
func (e *evaluation) followPhase() {
	f := &e.f
	switch {
	case f.Kind == WithoutBFD:
		e.enter(Starting)
		return
	case f.works():
		if e.Phase != Working {
			e.Lasting &= ForwardingMismatch // BFD shows nothing of that
		}
		e.enter(Working)
	case e.Phase == Disabled:
		e.enter(Starting)
		e.waitFrom = e.now
	case e.Phase == Working && f.peerHasStopped():
		e.enter(PeerStopped)
	case e.Phase == Working:
		e.enter(Failed)
		e.FlapPending = true
		e.Lasting = e.Lasting.With(LossOfContinuity, f.Observed.Has(LinkDown) && f.Mode != bfd.Source)
	}
	if e.Phase == PeerStopped {
		e.watchStoppedPeer()
	}
	if e.Phase == Starting || e.Phase == Failed {
		e.noteFailures()
	}
	switch f.Reply {
	case WrongFEC:
		e.Lasting |= FECMismatch
	case Accepted, Refused:
		e.Lasting &^= FECMismatch
	}
}

// followForwarding keeps a mismatch until the forwarder is known to be right, even over a restart.
func (e *evaluation) followForwarding() {
	switch e.f.Forwarding {
	case DoesNotForward:
		e.Lasting |= ForwardingMismatch
	case Forwards:
		e.Lasting &^= ForwardingMismatch
	}
}

// followPeriod keeps the defect in Lasting, so that a restart does not begin the wait again.
func (e *evaluation) followPeriod() {
	switch {
	case !e.f.Slowed:
		e.Lasting &^= PeriodMisconfiguration
	case e.Lasting.Has(PeriodMisconfiguration) || e.reached(e.f.SlowedCountsAt):
		e.Lasting |= PeriodMisconfiguration
	}
}

// watchStoppedPeer ends the phase PeerStopped once there is news of the path. AdminDown and
// the silence after it are none (RFC 5882 section 3.2).
func (e *evaluation) watchStoppedPeer() {
	f := &e.f
	// A reflector that is out of service still answers, so its silence counts (RFC 7880 section 7.3.3).
	mustAnswer := f.Mode == bfd.Initiator && f.PeerState != bfd.AdminDown
	cameBackAndLeft := e.waitFrom != bfd.Never && f.timedOut() && !f.peerHasStopped()
	// A far end that has refused the FEC is running, so it has not taken the label with it.
	lostFEC := f.Observed.Has(NoLabel) && e.Lasting.Has(FECMismatch)
	switch {
	case f.Misconnected, lostFEC, cameBackAndLeft, mustAnswer && f.timedOut():
		e.enter(Failed)
	case mustAnswer, f.hearsPeer(), f.Reply >= Refused:
		e.waitFrom = min(e.waitFrom, e.now)
		if e.reached(e.waitFrom.Add(EstablishWait)) {
			e.Phase, e.Since = Starting, e.waitFrom
		}
	default:
		e.waitFrom = bfd.Never
	}
}

// noteFailures holds the entry criteria of RFC 6428 section 3.7.2 for a session that is not Up.
func (e *evaluation) noteFailures() {
	f, provisioned := &e.f, !e.f.isBootstrapped()
	switch {
	// A handshake that breaks off is no evidence against a path whose far end may run no BFD
	// (RFC 5882 section 4.1).
	case f.timedOut() && (e.Phase == Failed || provisioned):
		e.Lasting |= LossOfContinuity
	case provisioned && f.hasHeardNothing() && e.reached(e.waitFrom.Add(FirstPacketWait)):
		e.Lasting |= LossOfContinuity
	case f.peerIsHeldDown(), f.PeerReportsFault() && (e.Phase == Failed || f.Mode == bfd.Source):
		e.Lasting |= RemoteDefect
	}
	if f.Observed.Has(NoLabel) { // there is nothing to establish, and no label to be wrong
		e.Lasting &^= NotEstablished | FECMismatch
	} else if e.Phase == Starting && f.isBootstrapped() && e.reached(e.Since.Add(EstablishWait)) {
		e.Lasting |= NotEstablished
	}
}

func (e *evaluation) findDefects() {
	f := &e.f
	d := e.Lasting | f.Observed
	if f.Mode == bfd.Source { // these come from the direction that it does not watch
		d &^= AIS | LDI | LKR
	}
	d = d.With(Misconnectivity, f.Misconnected)
	d = d.With(RemoteMisconnectivity, d.Has(RemoteDefect) && f.PeerDiag == bfd.DiagMisconnectivity && f.Diag != bfd.DiagTimeExpired)
	// An egress also says AdminDown when a failed session expires. That would only hide the failure.
	d = d.With(RemoteAdminDown, e.Phase == PeerStopped || f.PeerState == bfd.AdminDown && (e.Phase == Starting || f.Mode == bfd.Initiator))
	if (e.Phase == Starting || e.Phase == Failed) && f.Kind != WithoutBFD && !d.Has(explaining) {
		failureStands := e.Signal == SignalFail || e.Alarm && !e.IsFlapping()
		d = d.With(NotEstablished, failureStands || e.reached(e.Since.Add(EstablishWait)))
	}
	e.Defects = d
}

// decideSignal keeps a signal fail until the session is Up again.
func (e *evaluation) decideSignal() {
	f := &e.f
	fails := e.Defects.Has(failing.With(RemoteDefect, f.Kind == IngressOverUDP || f.Kind == IPPeer)) ||
		e.Defects.Has(NotEstablished) && f.Reply >= NotForwarded
	switch {
	case fails && f.Mode != bfd.Source, e.Defects.Has(f.failingByChoice()):
		e.Signal = SignalFail
	case f.Kind == WithoutBFD:
		e.Signal = SignalUnknown
	case e.Phase == Working && (f.Mode != bfd.Source || e.Signal == SignalFail):
		e.Signal = SignalOK
	}
}

func (e *evaluation) decideAlarm() {
	wanted := e.Defects.Has(alarming | e.f.failingByChoice())
	if e.Phase == PeerStopped { // a node that is shut down takes its links, routes and labels with it, so their defects wait too
		wanted = e.Alarm || e.IsFlapping() || e.reached(e.Since.Add(e.f.AdminDownGrace))
		e.AlarmAt = min(e.AlarmAt, e.Since.Add(e.f.AdminDownGrace))
	}
	if !wanted || e.Defects.Suppressed() {
		e.Alarm, e.AlarmAt = false, bfd.Never
		return
	}
	e.AlarmAt = min(e.AlarmAt, e.now.Add(AlarmHoldOff))
	if e.Alarm || e.reached(e.AlarmAt) {
		e.Alarm, e.AlarmAt = true, bfd.Never
	}
}
