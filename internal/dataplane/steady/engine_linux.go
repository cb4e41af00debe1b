package steady

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

// An Engine is the kernel's side of one process. Its methods that take a Slot, and Tend, belong
// to the loop's goroutine. They do not block.
type Engine struct {
	objects programObjects
	clock   clock
	hooks   *hooks
	routes  *routes
	table
	// opened is closed last first.
	opened []io.Closer
	pair   *pair
}

// Open loads the programs and makes the veth pair. now is the loop's clock.
func Open(owner Owner, now func() bfd.Instant) (_ *Engine, err error) {
	e := new(Engine)
	defer func() {
		if err != nil {
			e.Close(false)
		}
	}()
	if err := e.load(); err != nil {
		return nil, err
	}
	clocks, errClock := share[programClock](e, e.objects.LspoamClock)
	var errSlots, errBlocks error
	e.slots, errSlots = share[programSlot](e, e.objects.LspoamSlots)
	e.blocks, errBlocks = share[programBlock](e, e.objects.LspoamBlocks)
	ways, errWays := share[programWay](e, e.objects.LspoamWays)
	if err := errors.Join(errClock, errSlots, errBlocks, errWays); err != nil {
		return nil, fmt.Errorf("cannot map the programs' memory: %w", err)
	}
	if e.routes, err = followRoutes(ways); err != nil {
		return nil, fmt.Errorf("cannot follow the routes: %w", err)
	}
	e.opened = append(e.opened, e.routes)
	if e.pair, err = makePair(instance(rand.Uint32()|1), owner, e.objects.LspoamRun); err != nil {
		return nil, err
	}
	e.clock = newClock(&clocks[0], e.pair, now)
	e.hooks = startHooks(e.pair.instance, e.objects.LspoamHear)
	return e, nil
}

// Check says why the kernel would not take the programs, if so. It attaches nothing.
func Check() error {
	e := new(Engine)
	defer e.Close(false)
	return e.load()
}

func (e *Engine) load() error {
	err := loadProgramObjects(&e.objects, nil)
	if _, unverified := errors.AsType[*ebpf.VerifierError](err); errors.Is(err, unix.EPERM) && !unverified {
		return errPrivilege
	} else if err != nil {
		return fmt.Errorf("the kernel refuses its programs, which need Linux 5.17, CAP_BPF and CAP_PERFMON: %w", err)
	}
	e.opened = append(e.opened, &e.objects)
	return e.objects.LspoamSifter.Put(uint32(0), e.objects.LspoamSift)
}

var errPrivilege = errors.New("it needs the privileges CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN and CAP_NET_RAW")

type mapping []byte

func (m mapping) Close() error { return unix.Munmap(m) }

// share maps an array into this process.
func share[T programClock | programSlot | programBlock | programWay](e *Engine, m *ebpf.Map) ([]T, error) {
	memory, err := unix.Mmap(m.FD(), 0, int(m.MaxEntries()*m.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	e.opened = append(e.opened, mapping(memory))
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), m.MaxEntries()), nil
}

// Attach has the engine listen on those interfaces, and again on all that it did. Any goroutine may call it.
func (e *Engine) Attach(indexes ...int) { e.hooks.refresh(indexes) }

// SetLease says for how long the kernel goes on without the loop. Any goroutine may call it.
func (e *Engine) SetLease(d time.Duration) { e.clock.lease.Store(int64(d)) }

// Tend renews the lease and watches the clock. It returns when to call it again.
func (e *Engine) Tend(now bfd.Instant) bfd.Instant {
	if e.clock.tick != 0 && now >= e.clock.reviewAt {
		e.clock.review(e.shortestTick(e.clock.needed), now)
		e.routes.prune()
	}
	e.clock.measure(now)
	return e.clock.tend(now)
}

// Load returns the share of one core that sending takes, as of the last Tend.
func (e *Engine) Load() float64 { return e.clock.load }

// Close is for an engine whose loop has ended. With stay, the kernel goes on for the rest of the
// lease, and the next process removes what is left.
func (e *Engine) Close(stay bool) {
	if e.hooks != nil {
		e.hooks.stop()
		e.clock.backup.stop()
	}
	if e.pair != nil {
		if !stay || e.count == 0 {
			e.pair.remove()
		}
		e.pair.close()
	}
	for _, c := range slices.Backward(e.opened) {
		_ = c.Close()
	}
}
