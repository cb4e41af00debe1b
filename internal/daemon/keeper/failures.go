package keeper

import (
	"context"
	"encoding/json"
	"hash/crc32"
	"maps"
	"strconv"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/daemon/store"
)

const (
	// shardCount is how many files hold the failures. One change rewrites one of them, and a
	// failure of every path takes no more writes than there are files. It is part of the format.
	shardCount = 16
	// batchPause is the least time between two batches, and retryPause the same after an error.
	batchPause = 100 * time.Millisecond
	retryPause = time.Second
)

// A shard is the content of one file: records by the name of their path.
type shard map[string]*bootstrap.Record

// failures carries the agent's records to the store, so that the agent never waits for the disk.
type failures struct {
	store *store.Store
	news  chan struct{}

	mu     sync.Mutex // never held across a write
	shards [shardCount]shard
	dirty  [shardCount]bool

	writing sync.Mutex
}

func newFailures(s *store.Store) *failures {
	if s == nil {
		return nil
	}
	f := &failures{store: s, news: make(chan struct{}, 1)}
	for i := range f.shards {
		f.shards[i] = make(shard)
	}
	return f
}

func shardOf(name string) uint32 { return crc32.ChecksumIEEE([]byte(name)) % shardCount }

// set takes a record that never changes afterwards, or nil for none.
func (f *failures) set(name string, r *bootstrap.Record) {
	f.mu.Lock()
	defer f.mu.Unlock()
	i := shardOf(name)
	switch {
	case r != nil:
		f.shards[i][name] = r
	case f.shards[i][name] != nil:
		delete(f.shards[i], name)
	default:
		return
	}
	f.dirty[i] = true
	select {
	case f.news <- struct{}{}:
	default:
	}
}

// write stores one shard if it has changed. After an error it counts as changed again.
func (f *failures) write(i int) (err error) {
	f.mu.Lock()
	if !f.dirty[i] {
		f.mu.Unlock()
		return nil
	}
	records := maps.Clone(f.shards[i])
	f.dirty[i] = false
	f.mu.Unlock()

	var data json.RawMessage
	if len(records) > 0 {
		data, err = json.Marshal(records)
	}
	if err == nil {
		err = f.store.Set(store.Failures, strconv.Itoa(i), data)
	}
	if err != nil {
		f.mu.Lock()
		f.dirty[i] = true
		f.mu.Unlock()
	}
	return err
}

// restoreFailures gives the agent the stored records, and takes its later ones.
func (k *Keeper) restoreFailures(stored []store.Record) error {
	if k.failures == nil {
		return nil
	}
	all := make(map[string]*bootstrap.Record)
	for _, r := range stored {
		var records shard
		if err := decode(r, &records); err != nil {
			return err
		}
		for name, record := range records {
			k.failures.shards[shardOf(name)][name], all[name] = record, new(*record)
		}
	}
	k.node.Agent.Inherit(all)
	k.node.Agent.Keep = k.failures.set
	return nil
}

// Flush stores the failures that have changed. Any goroutine may call it.
func (k *Keeper) Flush() (err error) {
	if k.failures == nil {
		return nil
	}
	k.failures.writing.Lock()
	defer k.failures.writing.Unlock()
	for i := range shardCount {
		if failure := k.failures.write(i); failure != nil {
			err = failure
		}
	}
	return err
}

// WriteFailures flushes after each change, until ctx ends. It keeps trying while the disk is full.
func (k *Keeper) WriteFailures(ctx context.Context) {
	if k.failures == nil {
		return
	}
	for failing := false; ; {
		if !failing {
			select {
			case <-ctx.Done():
				return
			case <-k.failures.news:
			}
		}
		pause, err := batchPause, k.Flush()
		switch {
		case err != nil && !failing:
			k.log.Error("failures cannot be stored, so a crash would forget them; the daemon keeps trying", zap.Error(err))
		case err == nil && failing:
			k.log.Info("failures are stored again")
		}
		if failing = err != nil; failing {
			pause = retryPause
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}
