package httplimit

import (
	"context"
	"net"
	"net/http"
	"sync"
	"time"
)

// idleGrace is how long a connection without a call is safe from eviction. A new client needs
// that time to send its request.
const idleGrace = 100 * time.Millisecond

type connectionKey struct{}

type connection struct {
	socket net.Conn

	mu        sync.Mutex
	calls     map[*Call]struct{}
	idleSince time.Time
}

// Apply limits a server to so many connections, and one more that waits for a place. It gives
// each request a Call, whose client may keep it waiting for patience in all. The server must be
// ended with Shutdown, before any Close.
func Apply(s *http.Server, connections int, patience time.Duration) {
	pool := NewPool(connections)
	var open sync.Map // of each net.Conn, its *connection
	serving, stop := context.WithCancel(context.Background())
	s.RegisterOnShutdown(stop)
	// The server calls this before it accepts the next connection, so the rest wait in the kernel.
	s.ConnContext = func(ctx context.Context, socket net.Conn) context.Context {
		c := &connection{socket: socket, calls: make(map[*Call]struct{})}
		joined := pool.join(serving, c, Wait)
		if !joined {
			_ = socket.Close()
		}
		c.idleSince = time.Now() // only this goroutine looks for connections to evict
		open.Store(socket, c)
		return context.WithValue(ctx, connectionKey{}, c)
	}
	s.ConnState = func(socket net.Conn, state http.ConnState) {
		if state != http.StateClosed {
			return
		}
		stored, _ := open.LoadAndDelete(socket)
		if c, ok := stored.(*connection); ok {
			pool.leave(c)
		}
	}
	s.Handler = withCall(s.Handler, patience)
}

func (c *connection) begin(call *Call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.calls[call] = struct{}{}
}

func (c *connection) end(call *Call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.calls, call)
	c.idleSince = time.Now()
}

// evictableFrom spares a connection as long as one of its calls is spared.
func (c *connection) evictableFrom() (time.Time, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	latest := c.idleSince.Add(idleGrace)
	for call := range c.calls {
		from, ok := call.evictableFrom()
		if !ok {
			return time.Time{}, false
		}
		if from.After(latest) {
			latest = from
		}
	}
	return latest, true
}

func (c *connection) evict() bool {
	_ = c.socket.Close()
	return true
}
