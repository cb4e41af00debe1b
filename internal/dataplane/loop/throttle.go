package loop

import (
	"cmp"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/capacity"
)

// This file keeps the loop within its capacity. A session for which it has no room comes Up
// throttled, and waits for its turn. In an overload, those that became fast last are throttled again.

const (
	// throttlesPerStep keeps a round of changes from delaying packets.
	throttlesPerStep = 128
	// packetsPerInterval allows for the jitter, which shortens an interval by an eighth on average.
	packetsPerInterval = 1.15

	// One core bounds the kernel engine too. Past the first load, only a few sessions at a time get their
	// timers, so that each reading shows nearly all that was granted. Past the second, none does.
	kernelIsBusy, kernelIsFull = 0.35, 0.7
	grantsWhileBusy            = 256
)

// A Load is how busy the loop is.
type Load struct {
	capacity.Reading
	// Throttled counts the sessions that are Up, and slow since there is no room for them.
	Throttled int
}

func (l *Loop) load() Load { return Load{l.budget.Reading(), l.grants.lists[waiting].length} }

// Load returns the latest figures.
func (l *Loop) Load() (load Load) {
	l.call(func() { load = l.load() })
	return load
}

// extraRate returns how many more packets a session moves with those timers than when it is throttled.
func extraRate(mode bfd.Mode, t bfd.Timers) capacity.Rate {
	at := func(interval time.Duration) capacity.Rate {
		if interval == 0 || interval >= time.Second {
			return 0
		}
		return capacity.Rate(packetsPerInterval * (1/interval.Seconds() - 1))
	}
	switch mode {
	case bfd.Source:
		return at(t.DesiredMinTx)
	case bfd.Sink:
		return at(t.RequiredMinRx)
	case bfd.Initiator:
		return 2 * at(t.DesiredMinTx)
	default:
		return at(t.DesiredMinTx) + at(t.RequiredMinRx)
	}
}

// wantedRate is the most that a session may add. Its peer may ask for less.
func wantedRate(e *entry) capacity.Rate { return extraRate(e.Mode(), e.Timers()) }

// agreedRate is what a session adds now.
func agreedRate(e *entry) capacity.Rate {
	s := e.Status()
	return extraRate(s.Mode, bfd.Timers{DesiredMinTx: s.TxInterval, RequiredMinRx: s.DetectTime / time.Duration(max(s.Peer.DetectMult, 1))})
}

// hasRoomFor lets no session pass those that wait.
func (l *Loop) hasRoomFor(more capacity.Rate) bool {
	return more <= 0 || l.grants.lists[waiting].length == 0 && l.kernelLoad() < kernelIsBusy && l.budget.Fits(more)
}

func (l *Loop) kernelLoad() float64 {
	if l.options.Kernel == nil {
		return 0
	}
	return l.options.Kernel.Load()
}

func (l *Loop) kernelHasRoom() bool {
	load := l.kernelLoad()
	return load < kernelIsBusy || load < kernelIsFull && l.grants.lists[granted].length < grantsWhileBusy
}

func (l *Loop) throttle(e *entry, on bool) {
	if e.Data.grant.throttled != on {
		e.Data.grant.throttled = on
		l.engine.Update(l.now, e, func(s *bfd.Session) { s.Throttle(on) })
	}
}

// throttleIfFull comes before each packet that may bring a session Up, since the session
// then announces its timers at once.
func (l *Loop) throttleIfFull(e *entry) {
	l.grants.remove(e) // the report of its Down may still be waiting
	l.throttle(e, !l.hasRoomFor(wantedRate(e)))
}

// enlist follows throttleIfFull, once the session has taken the packet.
func (l *Loop) enlist(e *entry) {
	switch {
	case e.State() != bfd.Up:
	case e.Data.grant.throttled:
		l.grants.moveToBack(e, waiting)
	case wantedRate(e) > 0:
		l.budget.Take(wantedRate(e))
		l.grants.moveToBack(e, fast)
	}
}

// enlistResumed lets a session that is added in the state Up go on as it was.
func (l *Loop) enlistResumed(e *entry) {
	if e.State() == bfd.Up {
		e.Data.grant.throttled = e.Status().Throttled
		l.enlist(e)
	}
}

// SetTimers changes a session's timers, which must be valid. If the loop has no room for
// faster ones, the session is throttled until it has.
func (l *Loop) SetTimers(local bfd.Discriminator, t bfd.Timers) {
	l.postFor(local, func(e *entry) {
		wanted := extraRate(e.Mode(), t)
		more, stage := wanted-wantedRate(e), e.Data.grant.stage
		switch {
		case e.State() != bfd.Up, stage == waiting, more <= 0:
		case l.hasRoomFor(more):
			l.budget.Take(more)
			l.grants.moveToBack(e, max(stage, granted))
		default:
			l.grants.moveToBack(e, waiting)
			l.throttle(e, true)
		}
		l.engine.Update(l.now, e, func(s *bfd.Session) { _ = s.SetTimers(t) })
		if wanted == 0 {
			l.grants.remove(e)
			l.throttle(e, false)
		}
	})
}

// followBudget throttles sessions or lets them go, as the budget says. It returns when it has more to do.
func (l *Loop) followBudget() bfd.Instant {
	l.followGranted()
	lists := &l.grants.lists
	for range throttlesPerStep {
		newest, oldest := cmp.Or(lists[granted].last, lists[fast].last), lists[waiting].first
		switch {
		case l.budget.Overloaded() && newest != nil:
			l.budget.GiveUp(agreedRate(newest))
			l.grants.moveToFront(newest, waiting)
			l.throttle(newest, true)
		case oldest == nil:
			return bfd.Never
		case l.kernelHasRoom() && l.budget.Fits(wantedRate(oldest)):
			l.budget.Take(wantedRate(oldest))
			l.grants.moveToBack(oldest, granted)
			l.throttle(oldest, false)
		default:
			// The step at that time takes the reading, and a later one acts on it.
			return max(l.budget.NextReading(), l.now.Add(capacity.Window/2))
		}
	}
	return l.now
}

// followGranted keeps the room of the sessions that have yet to announce their timers. That
// can take two of their slow intervals, in which no reading shows them.
func (l *Loop) followGranted() {
	g := &l.grants
	if g.reading == l.budget.Readings() {
		return
	}
	g.reading = l.budget.Readings()
	for e := g.lists[granted].first; e != nil; {
		next := e.Data.grant.next
		if extraRate(e.Mode(), e.Status().Timers) > 0 {
			g.moveToBack(e, fast)
		} else {
			l.budget.Keep(wantedRate(e))
		}
		e = next
	}
}
