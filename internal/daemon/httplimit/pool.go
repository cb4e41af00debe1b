// Package httplimit bounds what the clients of an HTTP server can take: connections, calls at
// once, and time. When something runs out, the client that has kept the server waiting longest
// loses its place. A call that only has nothing to say, such as a quiet stream, never does.
package httplimit

import (
	"context"
	"sync"
	"time"
)

// recheckEvery is how often a full pool looks again for a member to evict.
const recheckEvery = 20 * time.Millisecond

// A member is a connection or a call.
type member interface {
	// evictableFrom returns when it may be evicted, or false if the server is not waiting for its client.
	evictableFrom() (time.Time, bool)
	// evict reports whether the member will now end. It does not if its client has just moved.
	evict() bool
}

// A Pool is a number of places. It is safe for concurrent use.
type Pool struct {
	size  int
	turn  chan struct{} // taken by the first in line, so that places go in order of arrival
	freed chan struct{}

	mu      sync.Mutex
	members map[member]struct{}
}

// NewPool returns a pool with so many places.
func NewPool(size int) *Pool {
	return &Pool{size: size, turn: make(chan struct{}, 1), freed: make(chan struct{}, 1), members: make(map[member]struct{})}
}

// WhenFull says what a call does at a full pool in which nobody can be evicted.
type WhenFull bool

// The values of WhenFull.
const (
	Wait   WhenFull = true
	Refuse WhenFull = false
)

func (p *Pool) join(ctx context.Context, m member, whenFull WhenFull) bool {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return false
	}
	for evicted := false; ; {
		added := p.add(m)
		if added {
			return true
		}
		if !evicted {
			evicted = p.evictOne()
		}
		if !evicted && whenFull == Refuse {
			return false
		}
		select {
		case <-p.freed:
		case <-time.After(recheckEvery):
		case <-ctx.Done():
			return false
		}
	}
}

func (p *Pool) add(m member) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.members) >= p.size {
		return false
	}
	p.members[m] = struct{}{}
	return true
}

func (p *Pool) evictOne() bool {
	var chosen member
	earliest := time.Now()
	p.mu.Lock()
	for m := range p.members {
		if from, ok := m.evictableFrom(); ok && !from.After(earliest) {
			chosen, earliest = m, from
		}
	}
	p.mu.Unlock()
	return chosen != nil && chosen.evict()
}

func (p *Pool) leave(m member) {
	p.mu.Lock()
	delete(p.members, m)
	p.mu.Unlock()
	select {
	case p.freed <- struct{}{}:
	default:
	}
}
