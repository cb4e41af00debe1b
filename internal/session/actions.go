package session

import (
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/event"
)

// Actions is what the caller must do after an input. Its zero value asks for nothing.
type Actions struct {
	// Timer says what becomes of the session's one timer, and After when it is to fire.
	Timer TimerAction
	After time.Duration

	// Notices holds the events to publish.
	Notices []Notice

	// Remote, if not zero, is the far end's discriminator, as LSP Ping gave it.
	Remote bfd.Discriminator
	// ExpectFrom, if not nil, is the address that the far end's packets should come from.
	ExpectFrom *netip.Addr
	// NextKey, if not nil, is the key to change to. This end goes first if Leads is set.
	NextKey *bfd.Key
	Leads   bool
	// DropsOldKey says that the far end does not have the present key.
	DropsOldKey bool

	Traces Traces

	// End, if not empty, is why the session ends. It says AdminDown, unless Silently is set.
	End      string
	Silently bool
}

// A TimerAction is what becomes of a timer.
type TimerAction uint8

// Actions on a timer.
const (
	KeepTimer TimerAction = iota
	SetTimer
	StopTimer
)

// Traces is a set of things to do about the traces that an ingress runs by itself.
type Traces uint8

// Things to do about traces.
const (
	// Locate finds where the path is broken.
	Locate Traces = 1 << iota
	// DropLocation says that what was located no longer holds.
	DropLocation
	// FindBranches traces the equal-cost branches, if that is due.
	FindBranches
	// DoubtBranches makes a new trace due, unless the latest one got through on every branch.
	DoubtBranches
	// ForgetBranches makes a new trace of the branches due.
	ForgetBranches
)

// A Notice is an event that leaves the session's state as it is.
type Notice struct {
	Kind event.Kind
	// Reason, if not empty, takes the place of the session's own.
	Reason string
}

func (a *Actions) wakeIn(d time.Duration) { a.Timer, a.After = SetTimer, d }
func (a *Actions) stopTimer()             { a.Timer, a.After = StopTimer, 0 }

func (a *Actions) notify(kind event.Kind, reason string) {
	a.Notices = append(a.Notices, Notice{kind, reason})
}

// leadTo is for a key that this node's own config has changed. It may be nil.
func (a *Actions) leadTo(key *bfd.Key) { a.NextKey, a.Leads = key, true }
