package lspoamv1connect_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
)

// A signaling program declares its paths, and follows their sessions.
func Example() {
	client := lspoamv1connect.NewControlServiceClient(&http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", os.Getenv("LSPOAM_SOCKET"))
		},
	}}, "http://localhost")
	ctx := context.Background()

	update, err := client.SetPaths(ctx, &api.SetPathsRequest{Source: "example", Paths: []*api.Path{{
		Name: "to-b", Fec: "ldp:192.0.2.2/32", Out: &api.Out{Link: "overlay", NextHop: "127.0.0.2", Labels: []uint32{100}}, Monitor: &api.Monitor{Interval: "50ms"},
	}}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("added", update.GetAdded())

	// A snapshot comes first. A real program would read on, and act on each signal-fail.
	events, err := client.Watch(ctx, &api.WatchRequest{})
	if err != nil {
		log.Fatal(err)
	}
	for events.Receive() && events.Msg().GetKind() != "snapshot-end" {
		if e := events.Msg(); e.GetKind() == "snapshot" {
			fmt.Println(e.GetName(), "is", e.GetState())
		}
	}
	// Output:
	// added [to-b]
	// to-b is down
}
