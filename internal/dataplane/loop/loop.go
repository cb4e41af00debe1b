// Package loop is the fast half of a node. One goroutine owns the links'
// batches and every BFD session, and repeats: run commands, drain the links,
// expire, send, wait.
//
// Nothing can make it wait. Other goroutines reach it through a bounded queue of
// commands, and they wait when that is full. It reaches them through bounded
// channels: a message that does not fit is dropped and counted, and a
// change of state that does not fit is offered again.
package loop

import (
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/capacity"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/histogram"
	"github.com/lspoam/lspoam/internal/model/multimap"
)

const (
	commandQueue        = 1024
	echoQueue           = 4096
	channelMessageQueue = 4096
	changeQueue         = 4096

	// commandsPerStep and batchesPerStep keep sending on time during a burst.
	commandsPerStep = 128
	batchesPerStep  = 16

	// maxBacklog is how long a link that never empties may put off a timeout.
	maxBacklog = 50 * time.Millisecond
)

// A Clock gives the loop its time, real or virtual.
type Clock interface {
	Now() bfd.Instant
	// Wake makes the loop take a step soon. Any goroutine may call it.
	Wake()
}

// Options is what a Loop is made from.
type Options struct {
	Clock  Clock
	Random rand.Source
	// Own holds the node's addresses.
	Own       []netip.Addr
	Drops     *drop.Counters
	Accept    *accept.Policy
	Reflector *reflector.Reflector
	// ReflectOnly drops everything but requests to the reflector.
	ReflectOnly bool
	// VRF is the one that has the node's addresses.
	VRF VRF
	// Kernel is nil without the kernel engine.
	Kernel Kernel
	// Displace, unless it is nil, takes a session from the kernel engine of an earlier process.
	Displace func(bfd.Discriminator)
}

// A Loop runs a node's sessions. Apart from Step and Run, its methods are for
// other goroutines, and only while it runs.
type Loop struct {
	commands        chan func()
	echoes          chan *Message
	channelMessages chan *Message
	changes         chan Status
	downs           chan Down
	lostReplies     chan LostReply
	options         Options
	ports           atomic.Pointer[[]*Port] // replaced, never changed
	portsMade       channel                 // for the caller of AddPort

	// The loop's goroutine owns the rest.
	engine         *bfd.Engine[wire]
	reflectorPorts map[bool]*Port // the sockets of port 7784 that are open, by whether they are IPv4
	paused         bool
	reportsDowns   bool
	labels         labelSet
	channels       multimap.Map[channel, *entry] // the sessions that a label can stand for
	peers          multimap.Map[peerKey, *entry] // those that addresses can stand for
	farAddresses   map[*entry]netip.Addr         // of the sessions with FixedRemote
	pseudowires    map[channel]*pseudowire
	pwLabels       labelSet // of those on MPLS, to spare other labels the map
	labelChanges   labelChanges
	retirements    retirements
	rounds         discardRounds
	unmatchedDrops unmatchedDrops
	answer         answer
	rateLimits     rateLimits
	budget         capacity.Budget
	work           capacity.Work // of this step
	grants         grants
	recorder       recorder
	handovers      handovers
	scratch        []byte
	parsed         frame.Parsed
	now            bfd.Instant

	wakeAt   bfd.Instant
	lateness histogram.Histogram

	drained      bfd.Instant // all that arrived before this has been read
	backlogSince bfd.Instant // Never while the links get emptied
}

// New returns a loop with no sessions.
func New(o Options) *Loop {
	l := &Loop{
		commands:        make(chan func(), commandQueue),
		echoes:          make(chan *Message, echoQueue),
		channelMessages: make(chan *Message, channelMessageQueue),
		downs:           make(chan Down, downQueue),
		changes:         make(chan Status, changeQueue),
		lostReplies:     make(chan LostReply, lostReplyQueue),
		options:         o, pseudowires: make(map[channel]*pseudowire),
		backlogSince: bfd.Never, reflectorPorts: make(map[bool]*Port), wakeAt: bfd.Never,
		labelChanges: newLabelChanges(), retirements: newRetirements(), farAddresses: make(map[*entry]netip.Addr),
	}
	l.ports.Store(new([]*Port))
	l.recorder.open = make(map[*entry]*recording)
	l.rateLimits.setPolicy(o.Accept)
	l.rateLimits.requests.Salt, l.rateLimits.replies.Salt, l.rateLimits.channelMessages.Salt = o.Random.Uint64(), o.Random.Uint64(), o.Random.Uint64()
	l.engine = bfd.NewEngine[wire](host{l}, o.Random)
	if o.Kernel != nil {
		l.engine.SetDelegate(host{l})
	}
	return l
}

// Echoes delivers the echo messages that arrive.
func (l *Loop) Echoes() <-chan *Message { return l.echoes }

// ChannelMessages delivers the fault, loss and delay messages that arrive.
func (l *Loop) ChannelMessages() <-chan *Message { return l.channelMessages }

// Changes delivers a session's status when its state changes, and when it is gone. One
// that is not Up is also reported when its peer's packets begin or cease to be discarded.
func (l *Loop) Changes() <-chan Status { return l.changes }

// Step does all that is due. It returns when the next step is, and whether any
// frame arrived.
func (l *Loop) Step() (next bfd.Instant, received bool) {
	woke := l.options.Clock.Now()
	l.work = capacity.Work{Began: woke}
	if woke > l.wakeAt {
		l.work.Late = woke.Sub(l.wakeAt)
	}
	l.runCommands()
	if l.paused && len(l.commands) > 0 {
		return l.now, false
	} else if l.paused {
		return bfd.Never, false
	}

	began, emptied := l.options.Clock.Now(), true
	l.work.Commands = began.Sub(woke)
	if began >= l.wakeAt {
		l.lateness.Add(began.Sub(l.wakeAt))
	}
	for _, p := range *l.ports.Load() {
		frames, empty := l.drain(p)
		received, emptied = received || frames > 0, emptied && empty
	}
	switch {
	case emptied:
		l.drained, l.backlogSince = began, bfd.Never
	case began.Sub(l.backlogSince) > maxBacklog:
		l.drained = began.Add(-maxBacklog)
	default:
		l.backlogSince = min(l.backlogSince, began)
	}

	l.now = l.options.Clock.Now()
	next = min(l.tendKernel(), l.followBudget())
	next = min(next, l.engine.Advance(l.now, l.drained))
	next = min(next, l.reportDiscards(), l.retirements.age(l.now))
	for _, p := range *l.ports.Load() {
		p.flush(l.options.Drops)
	}
	if !emptied || len(l.commands) > 0 {
		next = l.now
	}
	l.wakeAt, l.work.Ended = next, l.options.Clock.Now()
	l.budget.Count(l.work)
	return next, received
}

// runCommands runs the commands that are waiting, and reports whether there were any.
func (l *Loop) runCommands() bool {
	waiting := min(len(l.commands), commandsPerStep)
	for range waiting {
		l.now = l.options.Clock.Now()
		(<-l.commands)()
	}
	return waiting > 0
}

func (l *Loop) drain(p *Port) (count int, emptied bool) {
	for range batchesPerStep {
		frames := p.Link.Receive()
		if len(frames) > 0 {
			l.now = l.options.Clock.Now() // after the read, so no timeout can be early
		}
		for i := range frames {
			if reason := l.classify(p, &frames[i]); reason != drop.None {
				l.options.Drops.Count(reason)
				l.work.Dropped++
			}
		}
		count += len(frames)
		l.work.Packets += len(frames)
		if len(frames) < link.BatchSize {
			return count, true
		}
	}
	return count, false
}
