// Package protector runs the protection groups. It asks package protect where each group's
// traffic is to go, and has the kernel send it there.
//
// It has a goroutine of its own, which hears of a failure straight from the BFD loop. So a switch
// waits for nothing that the agent, a hook, a client or the disk may be doing.
package protector

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// Options is what a Protector is made from.
type Options struct {
	// OpenTable is called when the first group needs it.
	OpenTable func(nexthop.Reporter) (nexthop.Table, error)
	// Downs delivers each session that has left Up.
	Downs <-chan loop.Down
	Now   func() time.Time
	// Publish must not block.
	Publish func(status.Event)
	Log     *zap.Logger
}

// A Protector is safe for concurrent use.
type Protector struct {
	Options
	wake   chan struct{}
	listed atomic.Pointer[[]*group] // by name

	inboxMu sync.Mutex // never held for long
	inbox   []func()

	// mu guards the rest, and is held while the kernel is told.
	mu       sync.Mutex
	table    nexthop.Table // nil until it is needed
	groups   map[nexthop.ID]*group
	members  map[string]*member
	bySerial map[uint64]*member
	changed  []*group
	timers   timer.Queue
	saved    map[string]Saved // by an earlier process, until the first Configure
}

// New returns a protector with no groups.
func New(o Options) *Protector {
	p := &Protector{
		Options: o, wake: make(chan struct{}, 1),
		groups: make(map[nexthop.ID]*group), members: make(map[string]*member), bySerial: make(map[uint64]*member),
	}
	p.listed.Store(new([]*group))
	return p
}

// post has the next step call f. It does not wait.
func (p *Protector) post(f func()) {
	p.inboxMu.Lock()
	p.inbox = append(p.inbox, f)
	p.inboxMu.Unlock()
	p.wakeUp()
}

func (p *Protector) wakeUp() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// Run takes steps until ctx ends. The kernel then goes on as it was last told.
func (p *Protector) Run(ctx context.Context) {
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for {
		alarm.Stop()
		if at, ok := p.Step(); ok {
			alarm.Reset(time.Until(at))
		}
		select {
		case <-ctx.Done():
			return
		case <-alarm.C:
		case <-p.wake:
		case down := <-p.Downs:
			p.post(func() { p.takeDown(down) })
		}
	}
}

// Step acts on all that it has been told. It returns when the next step is due, if ever.
func (p *Protector) Step() (next time.Time, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.step()
	return p.timers.Next()
}

// do calls f between two steps, and returns once the kernel has been told of the result.
func (p *Protector) do(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.wakeUp() // a timer may have been set
	p.takeInputs()
	f()
	p.step()
}

func (p *Protector) takeInputs() {
	p.inboxMu.Lock()
	posted := p.inbox
	p.inbox = nil
	p.inboxMu.Unlock()
	for _, f := range posted {
		f()
	}
	for len(p.Downs) > 0 {
		select {
		case down := <-p.Downs:
			p.takeDown(down)
		default: // Run has taken it
		}
	}
	for now, fired := p.Now(), true; fired; {
		fired = p.timers.FireOne(now)
	}
}

// step moves all traffic before it tells anyone.
func (p *Protector) step() {
	p.takeInputs()
	if len(p.changed) == 0 {
		return
	}
	changed, now := p.changed, p.Now()
	p.changed = nil
	var moves []nexthop.Group
	for _, g := range changed {
		g.isChanged = false
		if next, differs := g.choose(now); differs {
			moves = append(moves, next)
		}
	}
	if len(moves) > 0 {
		p.table.Set(moves)
	}
	for _, g := range changed {
		p.announce(g, now)
	}
}

func (p *Protector) touch(g *group) {
	if !g.isChanged {
		g.isChanged, p.changed = true, append(p.changed, g)
	}
}
