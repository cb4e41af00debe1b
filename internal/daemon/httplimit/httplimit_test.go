package httplimit

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const (
	places   = 4
	patience = time.Minute
)

// A rig is a limited server on pipes, in virtual time. It has one place for a large call.
type rig struct {
	t        *testing.T
	http2    bool
	arrivals chan net.Conn
	running  atomic.Int32 // handlers
}

func (r *rig) Accept() (net.Conn, error) {
	if c, open := <-r.arrivals; open {
		return c, nil
	}
	return nil, net.ErrClosed
}

func (r *rig) Close() error { close(r.arrivals); return nil }
func (*rig) Addr() net.Addr { return new(net.UnixAddr) }

func inBothProtocols(t *testing.T, test func(*testing.T, *rig)) {
	t.Helper()
	for name, http2 := range map[string]bool{"HTTP1": false, "HTTP2": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := &rig{t: t, http2: http2, arrivals: make(chan net.Conn, 100)}
				server := &http.Server{Handler: r.handler(), Protocols: r.protocols(), ReadHeaderTimeout: time.Hour}
				Apply(server, places, patience)
				go func() { _ = server.Serve(r) }()
				test(t, r)
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				_ = server.Shutdown(ctx)
				_ = server.Close()
				time.Sleep(time.Minute)
			})
		})
	}
}

func (r *rig) handler() http.HandlerFunc {
	large := NewPool(1)
	return func(w http.ResponseWriter, request *http.Request) {
		r.running.Add(1)
		defer r.running.Add(-1)
		ctx, call := request.Context(), CallOf(request)
		call.JoinIfLarge(large)
		if _, err := io.Copy(io.Discard, request.Body); err != nil {
			return
		}
		switch request.URL.Path {
		case "/large":
			call.Join(ctx, large, Wait)
			_, _ = w.Write(make([]byte, 1<<20))
		case "/quiet":
			call.Stream(patience)
			_ = http.NewResponseController(w).Flush()
			<-ctx.Done()
		case "/stream":
			call.Stream(patience)
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 16<<10))
			}
		}
	}
}

func (r *rig) protocols() *http.Protocols {
	p := new(http.Protocols)
	p.SetHTTP1(!r.http2)
	p.SetUnencryptedHTTP2(r.http2)
	return p
}

func (r *rig) dial() net.Conn {
	client, server := net.Pipe()
	r.arrivals <- server
	r.t.Cleanup(func() { _ = client.Close() })
	return client
}

// post uses a new connection, which stays open, and returns the body of the response unread.
func (r *rig) post(path string, body io.Reader) (io.Reader, error) {
	transport := &http.Transport{
		Protocols: r.protocols(), HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10},
		DialContext: func(context.Context, string, string) (net.Conn, error) { return r.dial(), nil },
	}
	request, _ := http.NewRequestWithContext(r.t.Context(), http.MethodPost, "http://node"+path, body)
	response, err := transport.RoundTrip(request) //nolint:bodyclose // it ends with the test's context
	if err != nil {
		return nil, err
	}
	return response.Body, nil
}

func (r *rig) open(path string) io.Reader {
	r.t.Helper()
	body, err := r.post(path, nil)
	if err != nil {
		r.t.Fatal(err)
	}
	return body
}

func (r *rig) expectServed(path string, within time.Duration) {
	r.t.Helper()
	began := time.Now()
	if _, err := io.Copy(io.Discard, r.open(path)); err != nil || time.Since(began) > within {
		r.t.Errorf("%s took %v: %v", path, time.Since(began), err)
	}
}

func (r *rig) expectRunning(after time.Duration, want int32) {
	r.t.Helper()
	time.Sleep(after)
	synctest.Wait()
	if got := r.running.Load(); got != want {
		r.t.Errorf("%d calls are under way, want %d", got, want)
	}
}

// trickle is a body without end, of one byte a second.
type trickle struct{ *testing.T }

func (t trickle) Read([]byte) (int, error) { time.Sleep(time.Second); return 1, t.Context().Err() }

func TestIdleConnectionsMakeRoomAndQuietStreamsStay(t *testing.T) {
	inBothProtocols(t, func(_ *testing.T, r *rig) {
		for range places - 1 {
			r.open("/quiet")
		}
		time.Sleep(24 * time.Hour)
		for range 10 {
			r.expectServed("/", idleGrace+recheckEvery)
		}
		r.expectRunning(0, places-1)
	})
}

func TestOnlyTheLongestIdleConnectionIsClosed(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, r *rig) {
		var closed [places]atomic.Bool
		for i := range closed {
			c := r.dial()
			go func() { _, _ = io.Copy(io.Discard, c); closed[i].Store(true) }()
			time.Sleep(time.Second)
		}
		r.expectServed("/", 0)
		synctest.Wait()
		for i := range closed {
			if closed[i].Load() != (i == 0) {
				t.Errorf("connection %d: closed is %v", i, closed[i].Load())
			}
		}
	})
}

func TestStuckConnectionsMakeRoom(t *testing.T) {
	inBothProtocols(t, func(_ *testing.T, r *rig) {
		for range places {
			r.open("/stream")
		}
		r.expectServed("/", stuckGrace+recheckEvery)
		r.expectRunning(0, places-1)
	})
}

func TestUnreadResponseGivesItsPlaceToTheNextCall(t *testing.T) {
	inBothProtocols(t, func(_ *testing.T, r *rig) {
		r.open("/large")
		r.expectServed("/large", stuckGrace+recheckEvery)
		r.expectRunning(0, 0)
	})
}

func TestSlowLargeBodyGivesItsPlaceToTheNextCall(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, r *rig) {
		go func() {
			_, _ = r.post("/", io.MultiReader(strings.NewReader(strings.Repeat("x", 2*smallBody)), trickle{t}))
		}()
		r.expectRunning(10*time.Second, 1)
		r.expectServed("/large", recheckEvery)
		r.expectRunning(0, 0)
		t.Cleanup(func() { time.Sleep(2 * time.Second) })
	})
}

func TestStuckCallsEndInTimeAndAStreamThatIsReadDoesNot(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, r *rig) {
		r.open("/large")
		r.open("/stream")
		go func() { _, _ = r.post("/", trickle{t}) }()
		read := r.open("/stream")
		for range 5 {
			r.expectRunning(patience/6, 4)
			_, _ = io.CopyN(io.Discard, read, 256<<10)
		}
		r.expectRunning(patience/2, 1)
		t.Cleanup(func() { time.Sleep(2 * time.Second) })
	})
}

func TestCallEndsEvenIfItsClientReadsNothingFromTheSocket(t *testing.T) {
	inBothProtocols(t, func(_ *testing.T, r *rig) {
		request := "GET /large HTTP/1.1\r\nHost: node\r\n\r\n"
		if r.http2 { // the preface, empty SETTINGS, and HEADERS with GET, http and the path
			request = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + "\x00\x00\x00\x04\x00\x00\x00\x00\x00" +
				"\x00\x00\x0a\x01\x05\x00\x00\x00\x01" + "\x82\x86\x04\x06/large"
		}
		go fmt.Fprint(r.dial(), request)
		r.expectRunning(patience/2, 1)
		r.expectRunning(patience/2+resetWait, 0)
	})
}
