package agent

import (
	"context"
	"errors"
	"time"

	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/session"
)

// stepsPerYield bounds the other work that is done between two parts of a long job, so that
// a flood of echo requests cannot keep the job from ending.
const stepsPerYield = 16

// ErrStopped means that the node is shutting down.
var ErrStopped = errors.New("the daemon is stopping")

// A queue is a kind of work. The agent takes them in turn, so that a flood starves none.
type queue uint8

const (
	channelMessages queue = iota
	echoes
	lostReplies
	timers
	// The rest may change paths, so they wait while a long job yields.
	pathTimers
	calls

	allQueues     = calls + 1
	sessionQueues = pathTimers
)

// scheduler is the state of the agent's goroutine.
type scheduler struct {
	timers, pathTimers timer.Clock
	calls              chan func()
	turn               queue // the one that was served last
	// yieldsTo is how many queues a long job lets go on.
	yieldsTo queue
	frozen   bool
	stopped  chan struct{}
}

// FinishStart follows the paths of the config and the store. Until then no request is answered,
// since it might be for a path that has yet to be added.
func (a *Agent) FinishStart() {
	a.learned.await()
	a.Loop.SetLabelsIncomplete(false)
	a.yieldsTo = sessionQueues
}

// Step does one thing that is waiting, and reports whether there was any.
func (a *Agent) Step() bool { return a.step(allQueues) }

// yield lets the sessions go on during a long job. Call it only where every path is whole.
func (a *Agent) yield() {
	defer func(turn queue) { a.turn = turn }(a.turn) // or the queues that wait would lose their place
	for range stepsPerYield {
		worked := a.step(a.yieldsTo)
		if !worked {
			return
		}
	}
}

// step serves one of the first so many queues. A report from the loop goes before them all,
// since traffic is switched on it.
func (a *Agent) step(queues queue) bool {
	worked := poll(a.Loop.Changes(), a.Sessions.TakeReport)
	for i := queue(0); i < queues && !worked; i++ {
		a.turn = (a.turn + 1) % queues
		worked = a.serve(a.turn)
	}
	return worked
}

func (a *Agent) serve(q queue) bool {
	switch q {
	case channelMessages:
		return poll(a.Loop.ChannelMessages(), a.receiveOnChannel)
	case echoes:
		return poll(a.Loop.Echoes(), a.receiveEcho)
	case lostReplies:
		return poll(a.Loop.LostReplies(), a.echo.NoteLost)
	case timers:
		return a.timers.FireOne(a.Now())
	case pathTimers:
		return a.pathTimers.FireOne(a.Now())
	default:
		return poll(a.calls, func(call func()) { call() })
	}
}

// poll gives take the next item, and reports whether there was one.
func poll[T any](items <-chan T, take func(T)) bool {
	select {
	case item := <-items:
		take(item)
		return true
	default:
		return false
	}
}

// NextTimer returns when Step will have work if nothing arrives, if ever.
func (a *Agent) NextTimer() (time.Time, bool) {
	at, ok := a.timers.Next()
	if other, has := a.pathTimers.Next(); has && (!ok || other.Before(at)) {
		return other, true
	}
	return at, ok
}

// Run works in real time until ctx ends, and then tells every peer AdminDown. The loop must
// outlive it. After Freeze it ends at once, and tells nobody.
func (a *Agent) Run(ctx context.Context) {
	defer close(a.stopped)
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for !a.frozen {
		if ctx.Err() != nil {
			a.Sessions.Shutdown()
			return
		}
		worked := a.Step()
		if !worked {
			a.wait(ctx, alarm)
		}
	}
}

// wait is for when every queue is empty. What arrives first is then what Step would take.
func (a *Agent) wait(ctx context.Context, alarm *time.Timer) {
	alarm.Stop()
	if at, ok := a.NextTimer(); ok {
		alarm.Reset(time.Until(at))
	}
	select {
	case <-ctx.Done():
	case <-alarm.C:
	case report := <-a.Loop.Changes():
		a.Sessions.TakeReport(report)
	case came := <-a.Loop.ChannelMessages():
		a.receiveOnChannel(came)
	case came := <-a.Loop.Echoes():
		a.receiveEcho(came)
	case lost := <-a.Loop.LostReplies():
		a.echo.NoteLost(lost)
	case call := <-a.calls:
		call()
	}
}

// Do has Run call f, and waits for it. If Do fails, f was not called.
func (a *Agent) Do(ctx context.Context, f func()) error {
	done := make(chan struct{})
	select {
	case a.calls <- func() { f(); close(done) }:
		<-done
		return nil
	case <-a.stopped:
		return ErrStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Freeze saves the sessions for a planned restart. Unless that fails, the agent has ended.
func (a *Agent) Freeze(save func([]*session.Saved) error) error {
	err := a.Sessions.Restart.Freeze(save)
	a.frozen = err == nil
	return err
}
