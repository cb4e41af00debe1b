package defect

import (
	"fmt"
	"slices"

	"github.com/lspoam/lspoam/bfd"
)

// A Phase is where a session stands, as far as its defects are concerned.
type Phase uint8

// Phases.
const (
	// Starting has not been Up since it was started or enabled.
	Starting Phase = iota
	Working
	// Failed was working, and is not.
	Failed
	// PeerStopped was working until the far end said AdminDown.
	PeerStopped
	Disabled
)

var phaseNames = []string{"starting", "working", "failed", "peer-stopped", "disabled"}

func (p Phase) String() string { return phaseNames[p] }

// MarshalText gives the name that the store holds.
func (p Phase) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (p *Phase) UnmarshalText(text []byte) error {
	i := slices.Index(phaseNames, string(text))
	if i < 0 {
		return fmt.Errorf("%q is not one of %v", text, phaseNames)
	}
	*p = Phase(i)
	return nil
}

// A Signal is what a session says about its path to those who switch traffic.
type Signal uint8

// Signals.
const (
	SignalUnknown Signal = iota
	SignalOK
	SignalFail
)

// Memory is the part of a Status that must outlast the session and the process, so
// that a successor reports the same failure.
type Memory struct {
	// Since is when the phase began.
	Since bfd.Instant
	// Lasting holds the defects that stay after their cause has gone, until the session is Up.
	Lasting Set
	Phase   Phase
	Signal  Signal
	Alarm   bool
	// FlapPending says that the session has failed, and that this is to count as a flap once it works.
	FlapPending bool
	// Flaps is nil unless it has failed lately.
	Flaps *Flaps
}

// A Status is the result of Evaluate, and its input the next time.
type Status struct {
	Memory
	Defects Set
	// Block says that user traffic from the path is to be dropped.
	Block bool
	// BlockOutgoing says the same of user traffic into the path.
	BlockOutgoing bool
	// AlarmAgain says that a failure has just become an outage, while the alarm of Flapping stood.
	AlarmAgain bool
	// AlarmAt is the end of the hold-off, or Never unless that is running.
	AlarmAt bfd.Instant

	// waitFrom is when the session was started or enabled. In the phase PeerStopped it is when the
	// peer showed that it runs again, or Never unless it has.
	waitFrom bfd.Instant
}

// Resume returns the status of a session that starts now, with another's memory or an
// empty one. Its defects are known after the first Evaluate.
func Resume(m Memory, now bfd.Instant) Status {
	s := Status{Memory: m, waitFrom: now, AlarmAt: bfd.Never}
	if m.Phase == PeerStopped {
		s.waitFrom = bfd.Never
	}
	return s
}

// ForSuccessor returns the memory for a new BFD session that takes this one's place. That has
// yet to show that the path works, but it inherits every failure and every running clock.
func (m Memory) ForSuccessor(now bfd.Instant) Memory {
	if m.Phase == Working || m.Phase == Disabled {
		m.Phase, m.Since, m.Lasting = Starting, now, m.Lasting&ForwardingMismatch
	}
	if m.Signal == SignalOK {
		m.Signal = SignalUnknown
	}
	return m
}

// InTrouble reports whether there is anything that a restart must not forget.
func (m Memory) InTrouble() bool {
	return m.Phase == Failed || m.Phase == PeerStopped || m.Signal == SignalFail || m.Alarm || m.IsFlapping() || m.Lasting.Has(^FECMismatch)
}

// ServerFailed reports whether a path's clients are to be told that it has failed (RFC 6427
// section 2.3), given its sessions. While they say nothing, as after one has expired, the
// answer stays as it was.
func ServerFailed(was bool, sessions []Status) bool {
	failed := was
	for _, s := range sessions {
		switch {
		case s.Phase == Disabled, s.Phase == Working && s.Signal == SignalOK:
			return false
		case s.Signal == SignalFail:
			failed = true
		}
	}
	return failed
}
