package httplimit

import (
	"context"
	"io"
	"net/http"
	"sync"
	"time"
)

const (
	// stuckGrace is how long a client may keep a call waiting before the call can be evicted.
	stuckGrace = 2 * time.Second
	// resetWait is how long an evicted call gets to end. After that its connection is closed: an
	// HTTP/2 stream cannot be reset while the client reads nothing from the socket.
	resetWait = time.Second
	// smallBody is how many bytes of a request may be read without a place in a pool.
	smallBody = 64 << 10
)

type callKey struct{}

// A Call is one request and its response. It counts the time that its handler waits for the
// client, to send the body or to read the response. Its methods are for the handler's goroutine.
type Call struct {
	connection *connection
	controller *http.ResponseController
	pools      []*Pool
	largeBody  *Pool // nil once the call has a place in it
	timeout    *time.Timer

	mu           sync.Mutex
	patience     time.Duration
	isStream     bool
	waited       time.Duration // in the reads and writes that have ended
	waitingSince time.Time     // zero unless a read or a write is under way
}

// CallOf returns the call of a request to a server that Apply has limited.
func CallOf(r *http.Request) *Call {
	call, _ := r.Context().Value(callKey{}).(*Call)
	return call
}

func withCall(next http.Handler, patience time.Duration) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		c, _ := r.Context().Value(connectionKey{}).(*connection)
		call := &Call{connection: c, controller: http.NewResponseController(w), patience: patience}
		call.timeout = time.AfterFunc(patience, func() { call.evict() })
		call.timeout.Stop()
		c.begin(call)
		defer call.end()
		r = r.WithContext(context.WithValue(r.Context(), callKey{}, call))
		r.Body = &body{ReadCloser: r.Body, call: call, request: r}
		next.ServeHTTP(response{w, call}, r)
	}
}

func (c *Call) end() {
	c.connection.end(c)
	for _, p := range c.pools {
		p.leave(c)
	}
}

// Join takes a place in a pool until the call ends, and reports whether it got one.
func (c *Call) Join(ctx context.Context, p *Pool, whenFull WhenFull) bool {
	joined := p.join(ctx, c, whenFull)
	if joined {
		c.pools = append(c.pools, p)
	}
	return joined
}

// JoinIfLarge has the call wait for a place in a pool, if its body turns out to be over 64 KiB.
func (c *Call) JoinIfLarge(p *Pool) { c.largeBody = p }

// Stream says that the call may last for ever. Each wait is then counted by itself, up to patience.
func (c *Call) Stream(patience time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isStream, c.patience = true, patience
}

func (c *Call) beginWait() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waitingSince = time.Now()
	c.timeout.Reset(c.patience - c.waited)
}

func (c *Call) endWait() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timeout.Stop()
	if !c.isStream {
		c.waited += time.Since(c.waitingSince)
	}
	c.waitingSince = time.Time{}
}

func (c *Call) evictableFrom() (time.Time, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.waitingSince.Add(stuckGrace - c.waited), !c.waitingSince.IsZero()
}

// evict uses the controller only during a wait, since it is not valid once the handler has returned.
func (c *Call) evict() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	since := c.waitingSince
	if since.IsZero() {
		return false
	}
	past := time.Unix(1, 0)
	_ = c.controller.SetReadDeadline(past)
	_ = c.controller.SetWriteDeadline(past)
	time.AfterFunc(resetWait, func() {
		if _, waiting := c.evictableFrom(); waiting {
			c.connection.evict()
		}
	})
	return true
}

type body struct {
	io.ReadCloser
	call    *Call
	request *http.Request
	read    int
}

func (b *body) Read(p []byte) (int, error) {
	if ctx := b.request.Context(); b.read > smallBody && b.call.largeBody != nil {
		joined := b.call.Join(ctx, b.call.largeBody, Wait)
		if !joined {
			return 0, ctx.Err()
		}
		b.call.largeBody = nil
	}
	b.call.beginWait()
	defer b.call.endWait()
	n, err := b.ReadCloser.Read(p)
	b.read += n
	return n, err
}

// Close is a wait too, since HTTP/1 reads the rest of the body.
func (b *body) Close() error {
	b.call.beginWait()
	defer b.call.endWait()
	return b.ReadCloser.Close()
}

type response struct {
	http.ResponseWriter
	call *Call
}

func (r response) Write(p []byte) (int, error) {
	r.call.beginWait()
	defer r.call.endWait()
	return r.ResponseWriter.Write(p)
}

func (r response) Flush() {
	r.call.beginWait()
	defer r.call.endWait()
	_ = r.call.controller.Flush() // the next write fails too
}
