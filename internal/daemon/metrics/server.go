package metrics

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/lspoam/lspoam/internal/daemon/httplimit"
	"github.com/lspoam/lspoam/internal/daemon/node"
)

const (
	// patience is how long a request waits for the node.
	patience = 5 * time.Second
	// maxScrapes bounds the work that anyone who reaches the port can cause.
	maxScrapes     = 4
	maxConnections = 64
)

// Status is what the daemon knows beyond its node.
type Status interface {
	// Healthy says why the node's two halves do not both answer, if so.
	Healthy(context.Context) error
	// Ready says why the node is not running its paths, if so.
	Ready(context.Context) error
	ConfigApplied() bool
}

// NewServer returns a server for /metrics, /healthz and /readyz.
func NewServer(n *node.Node, s Status) *http.Server {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{n, s, new(namedPaths)}, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", limitScrapes(promhttp.HandlerFor(registry, promhttp.HandlerOpts{})))
	mux.Handle("GET /healthz", probe(s.Healthy))
	mux.Handle("GET /readyz", probe(s.Ready))
	server := &http.Server{Handler: mux, ReadTimeout: 2 * patience, WriteTimeout: time.Minute, IdleTimeout: 5 * time.Minute, MaxHeaderBytes: 1 << 14}
	httplimit.Apply(server, min(maxConnections, httplimit.Descriptors()/8), time.Minute)
	return server
}

func limitScrapes(scrape http.Handler) http.HandlerFunc {
	scrapes := httplimit.NewPool(maxScrapes)
	return func(w http.ResponseWriter, r *http.Request) {
		joined := httplimit.CallOf(r).Join(r.Context(), scrapes, httplimit.Refuse)
		if !joined {
			http.Error(w, fmt.Sprintf("%d scrapes are under way, which is the limit", maxScrapes), http.StatusServiceUnavailable)
			return
		}
		scrape.ServeHTTP(w, r)
	}
}

func probe(check func(context.Context) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		if err := check(ctx); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		} else {
			fmt.Fprintln(w, "ok")
		}
	}
}
