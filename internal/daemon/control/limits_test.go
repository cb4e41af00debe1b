package control

import (
	"context"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
)

// talkative has quiet watchers, pings without end, and a listing that no socket can buffer.
type talkative struct {
	lspoamv1connect.UnimplementedControlServiceHandler
}

func (talkative) Watch(ctx context.Context, _ *api.WatchRequest, stream *connect.ServerStream[api.WatchResponse]) error {
	err := stream.Send(new(api.WatchResponse))
	<-ctx.Done()
	return err
}

func (talkative) Ping(_ context.Context, _ *api.PingRequest, stream *connect.ServerStream[api.PingResponse]) (err error) {
	for err == nil {
		err = stream.Send(new(api.PingResponse))
	}
	return err
}

func (talkative) ListSessions(context.Context, *api.ListSessionsRequest) (*api.ListSessionsResponse, error) {
	return &api.ListSessionsResponse{Sessions: []*api.Session{{Name: strings.Repeat("p", 4<<20)}}}, nil
}

// limitedServer has 256 descriptors, and so 96 connections and 72 streams.
func limitedServer(t *testing.T) (*http.Client, lspoamv1connect.ControlServiceClient) {
	t.Helper()
	socket := filepath.Join(t.TempDir(), "s")
	listener, err := Listen(t.Context(), socket)
	if err != nil {
		t.Fatal(err)
	}
	_, handler := lspoamv1connect.NewControlServiceHandler(talkative{})
	server := &http.Server{Handler: handler} //nolint:gosec // limit sets the timeouts
	limit(server, 256)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Shutdown(t.Context()); _ = server.Close() })
	client := &http.Client{Transport: &http.Transport{DisableCompression: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}}}
	return client, lspoamv1connect.NewControlServiceClient(client, "http://node", connect.WithAcceptCompression("gzip", nil, nil))
}

func TestStreamsLeaveRoomForOtherCalls(t *testing.T) {
	t.Parallel()
	_, client := limitedServer(t)
	for i := range 100 {
		stream, err := client.Watch(t.Context(), new(api.WatchRequest))
		if err != nil {
			t.Fatal(err)
		}
		served := stream.Receive()
		if served != (i < 72) || !served && connect.CodeOf(stream.Err()) != connect.CodeResourceExhausted {
			t.Fatalf("stream %d: %v", i, stream.Err())
		}
	}
	if _, err := client.ListSessions(t.Context(), new(api.ListSessionsRequest)); err != nil {
		t.Error(err)
	}
}

func TestUnreadPingGivesWay(t *testing.T) {
	t.Parallel()
	_, client := limitedServer(t)
	ping, err := client.Ping(t.Context(), new(api.PingRequest))
	if err != nil {
		t.Fatal(err)
	}
	for watchers := 0; watchers < 72; {
		stream, err := client.Watch(t.Context(), new(api.WatchRequest))
		if err != nil {
			t.Fatal(err)
		}
		served := stream.Receive()
		if served {
			watchers++
		} else {
			_ = stream.Close()
			time.Sleep(100 * time.Millisecond)
		}
	}
	for more := true; more; {
		more = ping.Receive()
	}
	if ping.Err() == nil {
		t.Error("the ping was cut short without an error")
	}
}

func TestUnreadListingsGiveWay(t *testing.T) {
	t.Parallel()
	raw, client := limitedServer(t)
	var unread []io.Reader
	for range maxLarge {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://node"+lspoamv1connect.ControlServiceListSessionsProcedure, nil)
		request.Header.Set("Content-Type", "application/proto")
		response, err := raw.Do(request) //nolint:bodyclose // it ends with the test's context
		if err != nil {
			t.Fatal(err)
		}
		unread = append(unread, response.Body)
	}
	if _, err := client.ListSessions(t.Context(), new(api.ListSessionsRequest)); err != nil {
		t.Error(err)
	}
	cut := 0
	for _, body := range unread {
		if _, err := io.Copy(io.Discard, body); err != nil {
			cut++
		}
	}
	if cut != 1 {
		t.Errorf("%d listings were cut short, want 1", cut)
	}
}
