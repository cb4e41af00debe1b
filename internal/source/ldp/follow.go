// Package ldp follows FRR's ldpd, and turns its bindings into the paths of one source.
//
// Each read of FRR gives a whole table, or fails. A new or changed binding applies at once. A
// missing one is removed only when it has clearly been withdrawn. This runs on its own
// goroutine, and the agent gets the finished paths.
package ldp

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
)

const (
	pollInterval = time.Second
	// restFactor keeps a large table from taking more than a fifth of FRR's time.
	restFactor = 4
	// readTimeout bounds a read, and with it the rest that follows.
	readTimeout = 10 * time.Second
)

// A Setter makes those all the paths of the source, and says which it refused.
type Setter func(context.Context, map[string]*path.Path) (refused map[string]error, err error)

// A Follower keeps a source's paths in line with FRR. It is not safe for concurrent use.
type Follower struct {
	current func() *config.Config
	config  *config.Config // as of the latest poll
	set     Setter
	log     *zap.Logger

	memory memory
	// partial says that the latest read left out the FECs that are not watched.
	partial bool
	// The last of each: paths that were all taken, and what has been logged.
	accepted map[string]*path.Path
	failure  string
	warned   map[string]bool
}

// NewFollower takes the source of the config in force, which may change between polls.
func NewFollower(current func() *config.Config, set Setter, log *zap.Logger) *Follower {
	return &Follower{current: current, set: set, log: log, memory: memory{fecs: make(map[netip.Prefix]*learned)}}
}

// Run follows FRR until ctx ends. FRR need not be running.
func (f *Follower) Run(ctx context.Context) {
	for {
		began := time.Now()
		rest := pollInterval
		worked := f.poll(ctx, time.Now)
		if worked {
			rest = max(rest, restFactor*time.Since(began))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(min(rest, readTimeout)):
		}
	}
}

// poll reads FRR once, and reports whether that worked.
func (f *Follower) poll(ctx context.Context, now func() time.Time) bool {
	followed := f.config != nil && f.config.LDP != nil
	f.config = f.current()
	if f.config.LDP == nil {
		if followed {
			_, _ = f.set(ctx, nil) // it fails only if the node has stopped
			*f = *NewFollower(f.current, f.set, f.log)
		}
		return false
	}
	f.memory.grace, f.memory.forgetAfter = f.config.LDP.Hold, f.config.LDP.ForgetAfter
	maxRoutes := maxWholeRoutes
	if f.partial { // so that paths do not come and go with a table that is near the limit
		maxRoutes -= maxRoutes / 10
	}
	reading, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	t, err := readTable(reading, f.config.LDP, maxRoutes)
	if err != nil {
		if err.Error() != f.failure && ctx.Err() == nil {
			f.log.Warn("cannot read FRR, so its paths stay as they are", zap.Error(err))
		}
		f.failure = err.Error()
		return false
	}
	if f.failure != "" || t.run != f.memory.run {
		f.log.Info("following FRR", zap.Int("fecs", len(t.fecs)), zap.Bool("restarted", t.run != f.memory.run && f.memory.run != run{}))
	}
	if t.partial && !f.partial {
		f.log.Warn("FRR has too many routes to read them all, so this node answers only for its loopback addresses and for FECs within ldp.prefixes", zap.Int("limit", maxWholeRoutes))
	}
	f.failure, f.partial = "", t.partial
	f.memory.learn(t, now())
	f.publish(ctx)
	return true
}

// publish leaves the agent alone unless something has changed, or is still refused.
func (f *Follower) publish(ctx context.Context) {
	paths, unlinked := f.memory.paths(f.config)
	problems := make(map[string]bool)
	for name := range unlinked {
		problems[fmt.Sprintf("no link has the interface %s; add it to links", name)] = true
	}
	if !reflect.DeepEqual(paths, f.accepted) {
		refused, err := f.set(ctx, paths)
		f.accepted = nil
		if err == nil && len(refused) == 0 {
			f.accepted = paths
		}
		for _, why := range refused {
			problems[why.Error()] = true
		}
	}
	for _, problem := range slices.Sorted(maps.Keys(problems)) {
		if !f.warned[problem] {
			f.log.Warn("a path of FRR's is left out", zap.String("reason", problem))
		}
	}
	f.warned = problems
}
