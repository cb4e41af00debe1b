// Package client reaches a daemon's control API on its Unix socket.
package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"syscall"

	"connectrpc.com/connect"

	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
)

// A Client is the generated client of the control API.
type Client = lspoamv1connect.ControlServiceClient

// An UnreachableError says why a call did not get to the daemon, and what to do.
type UnreachableError struct {
	Socket string
	Cause  error
}

func (e *UnreachableError) Error() string {
	switch {
	case errors.Is(e.Cause, syscall.ENOENT), errors.Is(e.Cause, syscall.ECONNREFUSED):
		return fmt.Sprintf("no daemon is running at %s; start one with `lspoam daemon -c FILE`, or name its socket with --socket or LSPOAM_SOCKET", e.Socket)
	case errors.Is(e.Cause, syscall.EACCES):
		return fmt.Sprintf("permission denied on %s; run as the daemon's user or as a member of its group", e.Socket)
	default:
		return fmt.Sprintf("cannot reach the daemon: %v; check --socket or LSPOAM_SOCKET", e.Cause)
	}
}

// New returns a client that connects anew for each call, and so needs no closing.
func New(socket string) Client { return Of(lspoamv1connect.NewControlServiceClient, socket) }

// Of is New for any of the daemon's services, given its generated constructor.
func Of[T any](newClient func(connect.HTTPClient, string, ...connect.ClientOption) T, socket string) T {
	transport := &http.Transport{
		DisableKeepAlives: true, DisableCompression: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
			if err != nil {
				return nil, &UnreachableError{socket, err}
			}
			return conn, nil
		},
	}
	// Compression would only cost the daemon time.
	noGzip := connect.WithAcceptCompression("gzip", nil, nil)
	return newClient(&http.Client{Transport: transport}, "http://localhost", noGzip)
}
