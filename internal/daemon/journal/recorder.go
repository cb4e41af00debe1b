package journal

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
)

const (
	// batchBytes is about the most that is written at once.
	batchBytes = 32 << 10
	// minStep is the least step of the clock that is noted.
	minStep = 100 * time.Millisecond
	// minPause is the least wait that shows that the process did not run, since it wakes each second.
	minPause = 3 * time.Second
)

// An Event is one of the feed.
type Event = event.Numbered[status.Event]

// A Snapshot has every session, as it was after an event.
type Snapshot struct {
	Time     time.Time
	After    event.Cursor
	Sessions []status.Info
}

// Options is what a Recorder is made from.
type Options struct {
	StateDir string
	// Limit returns the most bytes that the journal may take.
	Limit  func() int64
	Feed   *event.Feed[status.Event]
	Encode func(*Event) ([]byte, error)
	// Snapshot may wait. It returns nil once the node has stopped.
	Snapshot func() *Snapshot
	Log      *zap.Logger
}

// A Recorder writes a node's events to its journal.
type Recorder struct {
	Options
	asks    chan chan Journal
	stopped chan struct{}

	// Run's goroutine owns the rest.
	files        files
	subscription *event.Subscription[status.Event]
	last         event.Cursor // of the last event that it has taken
	batch        []byte
	began        time.Time
	hasStarted   bool // its Started mark is in the journal
	// clock is the last reading, with its monotonic part. The journal is whole up to wholeUntil.
	clock, wholeUntil time.Time
	idleSince         time.Time // zero unless Run waits, or has just woken
	failure           error     // nil unless events are being lost

	wantsCheckpoint bool
	taking          chan *Snapshot // nil unless a snapshot is being taken
	taken           *Snapshot      // it waits for the events that it includes
}

// NewRecorder returns a recorder of the events from now on. The caller must run it.
func NewRecorder(o Options) *Recorder {
	r := &Recorder{Options: o, asks: make(chan chan Journal), stopped: make(chan struct{}), subscription: o.Feed.Subscribe(), began: time.Now()}
	r.files.dir, r.last, r.clock, r.wholeUntil = filepath.Join(o.StateDir, Folder), r.subscription.After, r.began, r.began
	return r
}

// Journal returns the journal, once that has all events so far.
func (r *Recorder) Journal(ctx context.Context) (Journal, error) {
	answer := make(chan Journal, 1)
	select {
	case r.asks <- answer:
	case <-r.stopped:
		return Journal{}, event.ErrClosed
	case <-ctx.Done():
	}
	select {
	case j := <-answer:
		return j, nil
	case <-ctx.Done():
		return Journal{}, fmt.Errorf("the journal's disk does not answer: %w", ctx.Err())
	}
}

// Run returns when the feed is closed, and its last event is written.
func (r *Recorder) Run() {
	defer close(r.stopped)
	defer r.files.close()
	r.reopen()
	for open, seconds := true, time.Tick(time.Second); open; r.flush() {
		r.askForCheckpoint()
		r.idleSince = time.Now()
		select {
		case e, more := <-r.subscription.Events:
			open = r.take(e, more) && r.takeQueued()
		case r.taken = <-r.taking:
			r.taking = nil
			r.followClock(time.Now())
			r.addCheckpointIfDue()
		case <-seconds:
			open = r.takeQueued()
			r.tick()
		case answer := <-r.asks:
			now := time.Now()
			open = r.takeQueued()
			r.noteTime(now)
			answer <- Journal{Dir: r.files.dir, Until: r.wholeUntil, Failure: r.failure}
		}
	}
	r.followClock(time.Now())
	r.add(&Record{Time: r.clock, Kind: Stopped, Cursor: r.last.String()})
	r.flush()
}

// takeQueued takes the events that wait now. It reports whether more can come.
func (r *Recorder) takeQueued() (open bool) {
	for range len(r.subscription.Events) {
		e, more := <-r.subscription.Events
		if !r.take(e, more) {
			return false
		}
	}
	return true
}

// take is takeQueued for one event, or for the end of the subscription.
func (r *Recorder) take(e *Event, isEvent bool) (open bool) {
	switch {
	case isEvent:
		r.followClock(e.Event.Time)
		r.last = e.Cursor
		if line, err := r.Encode(e); err == nil { // a reader sees from the cursors that one is missing
			r.addLine(line)
		}
		r.addCheckpointIfDue()
	case errors.Is(r.subscription.Err(), event.ErrBehind):
		r.Log.Error("events came too fast for the journal, so it lacks some")
		r.add(&Record{Time: r.clock, Kind: Lost})
		r.subscription = r.Feed.Subscribe()
		r.last, r.wantsCheckpoint, r.taken = r.subscription.After, true, nil
	default:
		return false
	}
	return true
}

func (r *Recorder) add(mark *Record) { r.addLine(mark.line()) }

func (r *Recorder) addLine(line []byte) {
	r.batch = append(append(r.batch, line...), '\n')
	if len(r.batch) >= batchBytes {
		r.flush()
	}
}

// flush drops the batch while the disk fails.
func (r *Recorder) flush() {
	if len(r.batch) > 0 && r.failure == nil {
		rotated, err := r.files.write(r.batch, r.Limit())
		r.wantsCheckpoint = r.wantsCheckpoint || rotated
		r.fail(err)
		if err == nil {
			r.wholeUntil = r.clock
		}
	}
	r.batch = r.batch[:0]
	if cap(r.batch) > 4*batchBytes { // it has held a checkpoint
		r.batch = nil
	}
}

func (r *Recorder) fail(err error) {
	if err != nil && r.failure == nil {
		r.Log.Error("the journal cannot be written, so history will lack this time; the daemon keeps trying", zap.Error(err))
	}
	r.failure = err
}

// noteTime follows the events up to that time.
func (r *Recorder) noteTime(now time.Time) {
	r.followClock(now)
	r.flush()
	if r.failure == nil {
		r.wholeUntil = r.clock
	}
}

func (r *Recorder) tick() {
	r.noteTime(time.Now())
	if r.failure != nil {
		r.reopen()
		return
	}
	r.fail(r.files.sync())
	r.files.noteAlive(r.wholeUntil)
	r.files.pruneIfShrunk(r.Limit())
}

// followClock notes a step of the wall clock, which shows against the monotonic one, and a pause.
func (r *Recorder) followClock(now time.Time) {
	if now.Before(r.clock) {
		return
	}
	step := now.Round(0).Sub(r.clock.Round(0)) - now.Sub(r.clock)
	r.clock = now
	if step.Abs() >= minStep {
		r.add(&Record{Time: now, Kind: ClockStepped, Step: step})
	}
	if idle := now.Sub(r.idleSince); !r.idleSince.IsZero() && idle >= minPause {
		r.add(&Record{Time: now, Kind: Paused, Session: Session{Since: now.Add(-idle).UTC()}})
	}
	r.idleSince = time.Time{}
}

// reopen is for the start, and for each try after a failure.
func (r *Recorder) reopen() {
	last, err := r.files.open()
	if err != nil {
		r.fail(err)
		return
	}
	var marks []*Record
	if !r.hasStarted {
		marks = r.openingMarks(last)
		r.files.prune(r.Limit())
	}
	if r.failure != nil {
		marks = append(marks, &Record{Time: r.wholeUntil, Kind: Lost})
	}
	var lines []byte
	for _, mark := range marks {
		lines = append(append(lines, mark.line()...), '\n')
	}
	// On a full disk, the marks alone might still fit in the file's last block.
	if err = r.files.checkRoom(); err == nil {
		_, err = r.files.write(lines, r.Limit())
	}
	if err == nil && r.failure != nil {
		r.Log.Info("the journal is written again")
		r.wantsCheckpoint = true
	}
	r.fail(err)
	if err == nil {
		r.hasStarted = true
		r.files.noteAlive(r.clock)
	} else if end, _ := parse(last); !r.hasStarted && end.Kind == Stopped && !r.files.lastAlive().After(end.Time) {
		r.files.noteAlive(r.began.Add(time.Millisecond)) // it may be the only trace of this process
	}
}

// openingMarks says how the process before this one ended, given its last line.
func (r *Recorder) openingMarks(last []byte) (marks []*Record) {
	end, _ := parse(last)
	alive := r.files.lastAlive()
	if end.Kind == Stopped && alive.After(end.Time) { // a process has run since, and could not write
		marks = append(marks, &Record{Time: end.Time, Kind: Lost})
	}
	if end.Kind != Stopped && (last != nil || r.files.number > 1) {
		if alive.After(end.Time) {
			end.Time = alive
		}
		if end.Time.IsZero() {
			end.Time = time.Unix(0, 0) // a reader then takes the time of the line before
		}
		marks = append(marks, &Record{Time: end.Time, Kind: Crashed})
	}
	if step := r.began.Sub(end.Time); step < -minStep {
		marks = append(marks, &Record{Time: r.began, Kind: ClockStepped, Step: step})
	}
	return append(marks, &Record{Time: r.began, Kind: Started, Cursor: event.Cursor{Run: r.last.Run}.String()})
}

// askForCheckpoint does not wait for the agent, which may be busy publishing.
func (r *Recorder) askForCheckpoint() {
	if r.wantsCheckpoint && r.taking == nil && r.taken == nil {
		taking := make(chan *Snapshot, 1)
		r.wantsCheckpoint, r.taking = false, taking
		go func() { taking <- r.Snapshot() }()
	}
}

// addCheckpointIfDue puts a snapshot after the events that it includes, and perhaps after some
// later ones. It leaves out a snapshot that would crowd out the events.
func (r *Recorder) addCheckpointIfDue() {
	s := r.taken
	if s == nil || s.After.Sequence > r.last.Sequence {
		return
	}
	r.taken = nil
	mark := checkpointOf(s.Time, s.Sessions)
	mark.Cursor = s.After.String()
	if line := mark.line(); int64(len(line)) <= r.Limit()/fileCount*3/4 {
		r.addLine(line)
	}
}
