package lspoamv1connect_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"time"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
)

// An RSVP-TE speaker sets up an LSP, moves it by make-before-break, and misses no event while the
// daemon restarts.
func Example_makeBeforeBreak() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	ingress, egress := dial(os.Getenv("LSPOAM_SOCKET")), dial(os.Getenv("EGRESS_SOCKET"))

	// Each LSP of the tunnel is a path with a name of its own. A new LSP ID under the old name would
	// replace the session, and SetPaths would list it in replaced.
	lsp := func(id, label uint32) (head, tail *api.Path) {
		name, fec := fmt.Sprint("tunnel7-lsp", id), fmt.Sprintf("rsvp:endpoint=%s,tunnel=7,ext=%s,sender=%[2]s,lsp=%d", os.Getenv("EGRESS_ADDRESS"), os.Getenv("INGRESS_ADDRESS"), id)
		out := &api.Out{Link: "overlay", NextHop: os.Getenv("EGRESS_ADDRESS"), Labels: []uint32{label}}
		return &api.Path{Name: name, Fec: fec, Out: out, Monitor: &api.Monitor{Interval: "1s"}}, &api.Path{Name: name, Fec: fec, In: &api.In{Label: &label}}
	}
	declare := func(node lspoamv1connect.ControlServiceClient, paths ...*api.Path) {
		update, err := node.SetPaths(ctx, &api.SetPathsRequest{Source: "rsvp", Paths: paths})
		if err != nil || len(update.GetRefused()) > 0 {
			log.Panic(err, update.GetRefused())
		}
	}
	events := &follower{node: ingress}
	events.await(ctx, "snapshot-end", "")

	oldHead, oldTail := lsp(1, 1001)
	declare(egress, oldTail)
	declare(ingress, oldHead)
	fmt.Println(events.await(ctx, "signal-ok", oldHead.GetName()))

	// Make: both LSPs are watched. Traffic moves once the new one is known to work.
	newHead, newTail := lsp(2, 1002)
	declare(egress, oldTail, newTail)
	declare(ingress, oldHead, newHead)
	fmt.Println(events.await(ctx, "signal-ok", newHead.GetName()))

	// Break, while nothing is watching. Then the daemon restarts.
	events.hangUp()
	declare(ingress, newHead)
	declare(egress, newTail)
	if _, err := ingress.Restart(ctx, &api.RestartRequest{}); err != nil {
		log.Panic(err)
	}
	fmt.Println(events.await(ctx, "removed", oldHead.GetName())) // from the old process
	fmt.Println(events.await(ctx, "added", newHead.GetName()))   // from the new one
	declare(ingress)
	declare(egress)
	events.hangUp()
	// Output:
	// signal-ok: tunnel7-lsp1 is up
	// signal-ok: tunnel7-lsp2 is up
	// removed: tunnel7-lsp1 is admin-down
	// added: tunnel7-lsp2 is up
}

func dial(socket string) lspoamv1connect.ControlServiceClient {
	return lspoamv1connect.NewControlServiceClient(&http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
	}}, "http://localhost")
}

// A follower reads each event of the source "rsvp" once, however often its stream breaks.
type follower struct {
	node   lspoamv1connect.ControlServiceClient
	stream *connect.ServerStreamForClient[api.WatchResponse]
	cancel context.CancelFunc
	cursor string
}

func (f *follower) next(ctx context.Context) *api.WatchResponse {
	for ctx.Err() == nil {
		if f.stream == nil {
			call, cancel := context.WithCancel(ctx)
			f.cancel = cancel
			f.stream, _ = f.node.Watch(call, &api.WatchRequest{After: f.cursor, Sources: []string{"rsvp"}})
		}
		if f.stream != nil && f.stream.Receive() {
			f.cursor = f.stream.Msg().GetCursor()
			return f.stream.Msg()
		}
		f.hangUp() // whatever ended it, the remedy is the same
		time.Sleep(50 * time.Millisecond)
	}
	log.Panic(ctx.Err())
	return nil
}

// await reads up to the next event of that kind and path, and describes it.
func (f *follower) await(ctx context.Context, kind, name string) string {
	for {
		switch e := f.next(ctx); {
		case e.GetKind() == "gap": // a real program would start over from the snapshot that follows
			fmt.Println("events were lost")
		case e.GetKind() == kind && e.GetName() == name:
			return fmt.Sprintf("%s: %s is %s", kind, name, e.GetState())
		}
	}
}

func (f *follower) hangUp() {
	f.cancel() // or Close would read to the end of the stream
	if f.stream != nil {
		_ = f.stream.Close()
		f.stream = nil
	}
}
