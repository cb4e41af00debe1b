// Package event passes a stream of events to subscribers, none of whom can
// block the publisher.
package event

import (
	"errors"
	"sync"
)

// Why a subscription ends.
var (
	ErrBehind     = errors.New("the reader fell too far behind")
	ErrClosed     = errors.New("the daemon has stopped")
	ErrRestarting = errors.New("the daemon is restarting")
)

// backlog is how far a subscriber may fall behind: a few events for each of tens
// of thousands of sessions that fail together.
const backlog = 1 << 17

// A Numbered event has its place in the stream.
type Numbered[T any] struct {
	Cursor
	Event T
}

// A Feed is safe for concurrent use. Its zero value has no subscribers.
type Feed[T any] struct {
	// Run must not change once the feed is in use.
	Run Run

	mu          sync.Mutex
	sequence    uint64
	subscribers map[*Subscription[T]]struct{}
	closed      error
}

// A Subscription receives every event from its start, or else ends with an error.
type Subscription[T any] struct {
	// Events is closed when the subscription ends.
	Events chan *Numbered[T]
	// After is the last event that it does not get.
	After Cursor
	err   error
}

// Err says why Events was closed. It may be called only after that.
func (s *Subscription[T]) Err() error { return s.err }

// Subscribe starts a subscription, which the caller must Cancel.
func (f *Feed[T]) Subscribe() *Subscription[T] {
	s := &Subscription[T]{Events: make(chan *Numbered[T], backlog)}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.subscribers == nil {
		f.subscribers = make(map[*Subscription[T]]struct{})
	}
	f.subscribers[s], s.After = struct{}{}, Cursor{f.Run, f.sequence}
	if f.closed != nil {
		f.end(s, f.closed)
	}
	return s
}

// Last returns the cursor of the latest event.
func (f *Feed[T]) Last() Cursor {
	f.mu.Lock()
	defer f.mu.Unlock()
	return Cursor{f.Run, f.sequence}
}

// Cancel ends a subscription, if it has not ended.
func (f *Feed[T]) Cancel(s *Subscription[T]) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.end(s, nil)
}

// IsBehind reports whether a subscription has ended with ErrBehind, even if Events still has some to give.
func (f *Feed[T]) IsBehind(s *Subscription[T]) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return errors.Is(s.err, ErrBehind)
}

// Publish gives e to every subscriber.
func (f *Feed[T]) Publish(e T) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sequence++
	if len(f.subscribers) == 0 {
		return
	}
	numbered := &Numbered[T]{Cursor{f.Run, f.sequence}, e}
	for s := range f.subscribers {
		select {
		case s.Events <- numbered:
		default:
			f.end(s, ErrBehind)
		}
	}
}

// Close ends every subscription, after the events that it already holds.
func (f *Feed[T]) Close(why error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = why
	for s := range f.subscribers {
		f.end(s, why)
	}
}

func (f *Feed[T]) end(s *Subscription[T], err error) {
	if _, ok := f.subscribers[s]; ok {
		delete(f.subscribers, s)
		s.err = err
		close(s.Events)
	}
}
