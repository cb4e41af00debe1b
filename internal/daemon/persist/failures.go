package persist

import (
	"cmp"
	"context"
	"encoding/json"
	"hash/crc32"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/oam/monitor"
	"github.com/lspoam/lspoam/internal/session"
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
type shard map[string]*session.Record

// Failures carries the sessions' records to the store, so that the agent never waits for the disk.
// Nil stores nothing.
type Failures struct {
	store *store.Store
	log   *zap.Logger
	news  chan struct{}

	mu     sync.Mutex // never held across a write
	shards [shardCount]shard
	dirty  [shardCount]bool

	writing sync.Mutex
	// encoded holds the JSON of the records that have running sessions. They are many, and few of
	// them change between two writes. It is guarded by writing.
	encoded [shardCount]map[*session.Record][]byte
}

func newFailures(s *store.Store, log *zap.Logger) *Failures {
	if s == nil {
		return nil
	}
	f := &Failures{store: s, log: log, news: make(chan struct{}, 1)}
	for i := range f.shards {
		f.shards[i] = make(shard)
	}
	return f
}

func shardOf(name string) uint32 { return crc32.ChecksumIEEE([]byte(name)) % shardCount }

// set takes a record that never changes afterwards, or nil for none.
func (f *Failures) set(name string, r *session.Record) {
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
func (f *Failures) write(i int) (err error) {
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
		data, err = f.encode(i, records)
	} else {
		f.encoded[i] = nil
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

// encode returns the JSON of a shard that is not empty.
func (f *Failures) encode(i int, records shard) (json.RawMessage, error) {
	before, size := f.encoded[i], 0
	f.encoded[i] = nil
	for _, r := range records {
		if len(r.Running) == 0 {
			continue
		}
		if f.encoded[i] == nil {
			f.encoded[i] = make(map[*session.Record][]byte, len(records))
		}
		f.encoded[i][r] = before[r]
		size += len(before[r])
	}
	if f.encoded[i] == nil {
		return json.Marshal(records)
	}
	data := make([]byte, 0, size+size/4)
	for _, name := range slices.Sorted(maps.Keys(records)) {
		r := records[name]
		text, keeps := f.encoded[i][r]
		if text == nil {
			var err error
			if text, err = json.Marshal(r); err != nil {
				return nil, err
			}
		}
		if keeps {
			f.encoded[i][r] = text
		}
		key, _ := json.Marshal(name) // it is a string
		data = append(append(append(append(data, ','), key...), ':'), text...)
	}
	data[0] = '{'
	return append(data, '}'), nil
}

// restore gives the sessions the stored records, and takes their later ones.
func (f *Failures) restore(sessions *monitor.Table, stored []store.Record) error {
	if f == nil {
		return nil
	}
	all := make(map[string]*session.Record)
	for _, r := range stored {
		records, err := store.Decode[shard](r)
		if err != nil {
			return err
		}
		for name, record := range records {
			f.shards[shardOf(name)][name], all[name] = record, new(*record)
		}
	}
	sessions.Restart.Inherit(all)
	sessions.Store = f.set
	return nil
}

// Flush stores the records that have changed. Any goroutine may call it.
func (f *Failures) Flush() (err error) {
	if f == nil {
		return nil
	}
	f.writing.Lock()
	defer f.writing.Unlock()
	for i := range shardCount {
		err = cmp.Or(err, f.write(i))
	}
	return err
}

// Run flushes after each change, until ctx ends. It keeps trying while the disk is full.
func (f *Failures) Run(ctx context.Context) {
	if f == nil {
		return
	}
	for failing := false; ; {
		if !failing {
			select {
			case <-ctx.Done():
				return
			case <-f.news:
			}
		}
		pause, err := batchPause, f.Flush()
		switch {
		case err != nil && !failing:
			f.log.Error("failures cannot be stored, so a crash would forget them; the daemon keeps trying", zap.Error(err))
		case err == nil && failing:
			f.log.Info("failures are stored again")
		}
		failing = err != nil
		if failing {
			pause = retryPause
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}
