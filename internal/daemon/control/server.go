// Package control serves a node's control API, as gRPC and as JSON.
package control

import (
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
	"github.com/lspoam/lspoam/internal/daemon/apijson"
	"github.com/lspoam/lspoam/internal/daemon/httplimit"
	"github.com/lspoam/lspoam/internal/daemon/journal"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/persist"
	"github.com/lspoam/lspoam/internal/daemon/totals"
)

const (
	// maxRequestBytes leaves room for as many paths as a node can have, in one SetPaths.
	maxRequestBytes = 32 << 20
	maxWatchers     = 64
)

// NewServer returns a server for a node whose agent runs. The recorder and the book may be nil.
func NewServer(n *node.Node, k *persist.Node, r *journal.Recorder, book *totals.Book, p Process) *http.Server {
	mux := http.NewServeMux()
	options := connect.WithHandlerOptions(
		connect.WithReadMaxBytes(maxRequestBytes),
		connect.WithCodec(apijson.Codec("json")), connect.WithCodec(apijson.Codec("json; charset=utf-8")),
	)
	s := &service{node: n, stored: k, journal: r, process: p, started: time.Now()}
	mux.Handle(lspoamv1connect.NewControlServiceHandler(s, options))
	mux.Handle(lspoamv1connect.NewHistoryServiceHandler(historyService{s}, options))
	mux.Handle(lspoamv1connect.NewProtectServiceHandler(protectService{s}, options))
	mux.Handle(lspoamv1connect.NewTotalsServiceHandler(totalsService{book}, options))
	mux.Handle(lspoamv1connect.NewSupportServiceHandler(supportService{s}, options))
	server := &http.Server{Handler: mux, Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true) // gRPC
	limit(server, httplimit.Descriptors())
	return server
}
