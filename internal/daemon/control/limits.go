package control

import (
	"errors"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
	"github.com/lspoam/lspoam/internal/daemon/httplimit"
)

const (
	maxConnections = 1024
	maxCalls       = 2048
	maxStreams     = 512
	// maxLarge is the number of listings at once, and that of large requests. Each can take
	// memory in proportion to the number of paths.
	maxLarge = 4

	// callPatience is how long a client may keep a call waiting in all.
	callPatience = time.Minute
	// streamPatience is how long a client may leave a stream unread. It is long, since a person
	// may have piped the stream to a pager.
	streamPatience = time.Hour
)

// limit bounds what the server's clients can take, in a process with so many descriptors.
func limit(server *http.Server, descriptors int) {
	connections := min(maxConnections, descriptors*3/8)
	calls, listings, largeRequests := httplimit.NewPool(maxCalls), httplimit.NewPool(maxLarge), httplimit.NewPool(maxLarge)
	// Neither a quiet stream nor a listing that waits for its turn is ever evicted, so these must
	// leave connections for other calls.
	streams, listingQueue := httplimit.NewPool(min(maxStreams, connections*3/4)), httplimit.NewPool(connections/8)

	admit := func(r *http.Request) error {
		ctx, call := r.Context(), httplimit.CallOf(r)
		call.JoinIfLarge(largeRequests)
		joined := call.Join(ctx, calls, httplimit.Refuse)
		if !joined {
			return errors.New("too many calls are under way; try again later")
		}
		switch r.URL.Path {
		case lspoamv1connect.ControlServiceWatchProcedure, lspoamv1connect.ControlServicePingProcedure,
			lspoamv1connect.ControlServiceTraceProcedure, lspoamv1connect.ControlServiceMeasureProcedure:
			call.Stream(streamPatience)
			joined = call.Join(ctx, streams, httplimit.Refuse)
			if !joined {
				return errors.New("too many watchers, pings, traces and measurements are under way; end one, or try again later")
			}
		case lspoamv1connect.ControlServiceListSessionsProcedure, lspoamv1connect.ControlServiceListPathsProcedure,
			lspoamv1connect.HistoryServiceGetHistoryProcedure, lspoamv1connect.HistoryServiceListEventsProcedure,
			lspoamv1connect.TotalsServiceGetTotalsProcedure, lspoamv1connect.TotalsServiceListTotalsProcedure,
			lspoamv1connect.SupportServiceListRecordingsProcedure, lspoamv1connect.ProtectServiceListGroupsProcedure:
			joined = call.Join(ctx, listingQueue, httplimit.Refuse) && call.Join(ctx, listings, httplimit.Wait)
			if !joined {
				return errors.New("too many listings are under way; try again later")
			}
		}
		return nil
	}
	next, refusals := server.Handler, connect.NewErrorWriter()
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := admit(r); err != nil {
			_ = refusals.Write(w, r, connect.NewError(connect.CodeResourceExhausted, err))
			return
		}
		next.ServeHTTP(w, r)
	})
	server.ReadHeaderTimeout, server.MaxHeaderBytes = 10*time.Second, 64<<10
	// A call that waits for a place must not use up the window of the others on its connection.
	server.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10, MaxReadFrameSize: 16 << 10}
	httplimit.Apply(server, connections, callPatience)
}
