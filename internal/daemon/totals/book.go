// Package totals keeps each path's loss and delay in 15-minute and 24-hour totals, after ITU-T G.7710.
//
// Memory holds only what was measured since the last write. Another goroutine adds that to the
// period's file, so a start loads nothing, and the agent never waits for the disk.
package totals

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/oam/meter"
)

const (
	// writeEvery bounds what a crash loses.
	writeEvery = time.Minute
	// maxPaths is how many paths a period holds.
	maxPaths = 10_000
	// maxWaiting is how many periods wait in memory for a disk that fails or hangs.
	maxWaiting = 8
)

// waiting holds what is not in the files yet.
type waiting map[period]table

// of returns a period's table. To make room it drops the oldest of the shortest periods.
func (w waiting) of(p period) table {
	if w[p] == nil {
		if len(w) >= maxWaiting {
			delete(w, slices.MinFunc(slices.Collect(maps.Keys(w)), func(x, y period) int {
				return cmp.Or(cmp.Compare(x.length, y.length), cmp.Compare(x.unix, y.unix))
			}))
		}
		w[p] = make(table)
	}
	return w[p]
}

// A Book holds a node's totals. Any goroutine may use it.
type Book struct {
	now func() time.Time
	log *zap.Logger

	adding sync.Mutex // never held across a system call
	fresh  waiting
	full   atomic.Bool // a path found no room since the last write

	disk      sync.Mutex // guards the rest
	folder    folder
	unwritten waiting
	failure   error // of the last write
	wasFull   bool
	damaged   map[period]bool // logged already
}

// New returns the book in a state_dir. It touches no file until something is measured.
func New(stateDir string, now func() time.Time, log *zap.Logger) *Book {
	return &Book{
		now: now, log: log, folder: folder(filepath.Join(stateDir, store.TotalsFolder)),
		fresh: make(waiting), unwritten: make(waiting), damaged: make(map[period]bool),
	}
}

// Add counts a result in the current periods. It never waits for the disk.
func (b *Book) Add(name string, r meter.Result) {
	now, t := b.now(), totalOf(r)
	b.adding.Lock()
	defer b.adding.Unlock()
	for _, s := range scales {
		b.put(b.fresh.of(s.at(now)), name, &t)
	}
}

func (b *Book) put(into table, name string, t *Total) {
	if !into.add(name, t) {
		b.full.Store(true)
	}
}

// Run writes the files until ctx ends, and once more then.
func (b *Book) Run(ctx context.Context) {
	tick := time.NewTicker(writeEvery)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			b.write(true)
		case <-ctx.Done():
			b.write(false) // the next process may be waiting, while peers hold their sessions
			return
		}
	}
}

// collect moves what is fresh to what is unwritten.
func (b *Book) collect() {
	b.adding.Lock()
	fresh := b.fresh
	b.fresh = make(waiting)
	b.adding.Unlock()
	for p, all := range fresh {
		into := b.unwritten.of(p)
		for name, t := range all {
			b.put(into, name, t)
		}
	}
}

func (b *Book) write(sync bool) {
	b.disk.Lock()
	defer b.disk.Unlock()
	if b.collect(); len(b.unwritten) == 0 {
		return
	}
	var err error
	for p := range b.unwritten {
		err = cmp.Or(err, b.writePeriod(p, sync))
	}
	err = cmp.Or(err, b.folder.prune(b.now()))
	switch {
	case err != nil && b.failure == nil:
		b.log.Error("cannot store the totals of loss and delay; the latest wait in memory", zap.Error(err))
	case err == nil && b.failure != nil:
		b.log.Info("the totals of loss and delay are stored again")
	}
	full := b.full.Swap(false)
	if full && !b.wasFull {
		b.log.Warn("too many paths are measured, so some have no totals of loss and delay", zap.Int("limit", maxPaths))
	}
	b.failure, b.wasFull = err, full
}

func (b *Book) writePeriod(p period, sync bool) error {
	all := make(table)
	err := b.read(p, func(name []byte, t *Total) { b.put(all, string(name), t) })
	if err != nil && !errors.Is(err, errDamaged) {
		return err
	}
	if err := b.folder.write(p, all, sync); err != nil {
		return err
	}
	delete(b.unwritten, p)
	delete(b.damaged, p)
	return nil
}

// read visits what a period's file has, and then what is unwritten, even if the file fails.
func (b *Book) read(p period, visit func(name []byte, t *Total)) error {
	err := b.folder.read(p, visit)
	if errors.Is(err, errDamaged) && !b.damaged[p] {
		b.damaged[p] = true
		b.log.Error("a file of totals of loss and delay is damaged, and is left out", zap.String("file", b.folder.path(p.file())))
	}
	for name, t := range b.unwritten[p] {
		visit([]byte(name), t)
	}
	return err
}
